"""ITK's three containers of transforms: text, MATLAB and HDF5. Each holds a list of records."""

import re
import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...core.numerics.threads import map_threads
from ...core.volume import Array
from ..files.atomic import atomic_path
from ..files.compression import deflate

_HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf", ".hd5")

_FIELD = "DisplacementFieldTransform_double_3_3"
_PLANES_PER_CHUNK = 2
# HDF5 is not thread-safe, and early releases of h5py write a raw chunk without their own lock.
_HDF5 = threading.Lock()


@dataclass(frozen=True, eq=False)
class Record:
    """One transform as ITK stores it. ``kind`` is a name such as ``AffineTransform_double_3_3``."""

    kind: str
    parameters: Array
    fixed: Array


def read_records(path: Path) -> list[Record]:
    """The records of a file, in its order. Any exception means that it is not such a file."""
    suffix = path.suffix.lower()
    return (_read_hdf5 if suffix in _HDF5_SUFFIXES else _read_matlab if suffix == ".mat" else _read_text)(
        path
    )


def write_composite_file(
    path: Path, affine: Record, lattice: Array, planes: Callable[[slice], Array]
) -> None:
    """Write an affine and a field as an HDF5 composite, which passes a point through the field first.

    ``lattice`` is the field's fixed parameters. ``planes`` gives its (3, z, y, x) vectors for a range of z.
    """
    import h5py

    nx, ny, nz = (int(n) for n in lattice[:3])
    step = min(_PLANES_PER_CHUNK, nz)
    plane = 3 * nx * ny

    def packed(first: int) -> bytes:
        # HDF5's own shuffle and deflate filters, done here since ISA-L is quicker and runs on threads.
        chunk = np.zeros(step * plane, "<f4")
        vectors = planes(slice(first, min(first + step, nz)))
        for axis, component in enumerate(vectors):
            chunk[axis : vectors.size : 3] = component.ravel()
        return deflate(np.ascontiguousarray(chunk.view(np.uint8).reshape(-1, 4).T))

    def add(name: str, kind: str) -> Any:
        group = file.create_group(f"TransformGroup/{name}")
        group.create_dataset("TransformType", data=[kind], dtype=h5py.string_dtype("ascii"))
        return group

    firsts = range(0, nz, step)
    chunks = map_threads(packed, firsts)
    with _HDF5, atomic_path(path) as partial, partial.open("w+b") as stream, h5py.File(stream, "w") as file:
        add("0", "CompositeTransform_double_3_3")
        add("1", affine.kind).update(
            TransformParameters=affine.parameters, TransformFixedParameters=affine.fixed
        )
        group = add("2", _FIELD)
        group["TransformFixedParameters"] = lattice
        # Readers widen the values to the kind's doubles.
        values = group.create_dataset(
            "TransformParameters", (nz * plane,), "<f4", chunks=(step * plane,), shuffle=True, compression=1
        )
        for first, chunk in zip(firsts, chunks, strict=True):
            values.id.write_direct_chunk((first * plane,), chunk)


def _read_text(path: Path) -> list[Record]:
    def numbers(key: str, block: str) -> Array:
        return np.array(" ".join(re.findall(rf"^{key}:(.*)$", block, re.MULTILINE)).split(), float)

    _, *parts = re.split(r"^Transform:(.*)$", path.read_text(encoding="utf-8-sig"), flags=re.MULTILINE)
    return [
        Record(kind.strip(), numbers("Parameters", block), numbers("FixedParameters", block))
        for kind, block in zip(parts[::2], parts[1::2], strict=True)
    ]


def _read_matlab(path: Path) -> list[Record]:
    from scipy.io import loadmat

    entries = loadmat(path)
    (kind,) = (name for name in entries if name != "fixed" and not name.startswith("__"))
    return [Record(kind, entries[kind].ravel().astype(float), entries["fixed"].ravel().astype(float))]


def _read_hdf5(path: Path) -> list[Record]:
    import h5py

    def numbers(group: Any, key: str, dtype: type) -> Array:
        # Before version 5, ITK misspelt these names.
        values = group.get(f"Transform{key}", group.get(f"Tranform{key}"))
        return np.zeros(0) if values is None else np.asarray(values.astype(dtype)[()])

    records = []
    with _HDF5, path.open("rb") as stream, h5py.File(stream, "r") as file:
        for name in sorted(file["TransformGroup"], key=int):
            group = file["TransformGroup"][name]
            kind = group["TransformType"][0].decode()
            parameters = numbers(group, "Parameters", np.float32 if "Field" in kind else float)
            records.append(Record(kind, parameters, numbers(group, "FixedParameters", float)))
    return records
