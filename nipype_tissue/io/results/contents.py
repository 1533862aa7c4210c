"""What a file will hold, while it is still in memory. ``name`` is what a work folder calls it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import nibabel as nb
import numpy as np

from ...core.numerics.threads import map_threads
from ...core.tissues import TISSUES
from ...core.volume import Array, Box, Volume
from ..files.atomic import atomic_path
from ..images.geometry import FileGeometry
from ..images.scans import Scan, closest_to_ras, stored_form, write_stored
from ..tables.text import json_bytes, tsv_bytes


@dataclass(frozen=True, eq=False)
class Content:
    """Any file, by the function that writes it to a given path. Nothing is made until then."""

    name: str
    write: Callable[[Path], object]


@dataclass(frozen=True, eq=False)
class Inset:
    """An array that is zero outside a box. Only the box takes memory."""

    values: Array
    box: Box
    shape: tuple[int, ...]

    @classmethod
    def zeros(cls, shape: tuple[int, ...]) -> "Inset":
        """One with nothing in it."""
        return cls(np.zeros(1, np.float32), np.s_[:, :, :], shape)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        whole = np.zeros(self.shape, dtype or self.values.dtype)
        whole[self.box] = self.values
        return whole


class ImageContent(Content):
    """A NIfTI file."""

    def __init__(self, name: str, data: Array | Inset, geometry: FileGeometry) -> None:
        super().__init__(name, lambda path: write_stored(path, np.asarray(data), geometry))
        self._data, self.geometry = data, geometry

    def __reduce__(self) -> tuple[Any, ...]:
        return ImageContent, (self.name, self._data, self.geometry)

    @property
    def data(self) -> Array:
        return np.asarray(self._data)

    def to_nibabel(self) -> nb.Nifti1Image:
        """The image that loading the file would give. It is a copy, which the caller may change."""
        data, header = stored_form(self.data, self.geometry)
        return nb.Nifti1Image(data.copy("K"), header.get_best_affine(), header)


def bytes_file(name: str, content: bytes) -> Content:
    return Content(name, partial(Path.write_bytes, data=content))


def picklable(content: Content) -> Content:
    """One that would be made only when it is written is made now."""
    return content if isinstance(content, ImageContent) else bytes_file(content.name, content_bytes(content))


def content_bytes(content: Content) -> bytes:
    with TemporaryDirectory() as folder:
        content.write(path := Path(folder, Path(content.name).name))
        return path.read_bytes()


def image_file(name: str, data: Array | Inset, like: Scan) -> ImageContent:
    """An array laid out as ``like.data``, on the grid of ``like``'s file."""
    return ImageContent(f"{name}.nii", data, like.geometry)


def volume_file(name: str, volume: Volume) -> ImageContent:
    """A volume on a grid of its own."""
    return ImageContent(f"{name}.nii", *closest_to_ras(volume))


def tissue_files(prefix: str, maps: Volume) -> list[ImageContent]:
    """A stack of GM, WM and CSF on a grid of its own, as three files."""
    return [volume_file(f"{prefix}_{name}", maps.with_data(maps.data[n])) for n, name in enumerate(TISSUES)]


def table_file(name: str, rows: Sequence[Mapping[str, Any]], columns: Sequence[str] | None = None) -> Content:
    return Content(f"{name}.tsv", lambda path: path.write_bytes(tsv_bytes(rows, columns)))


def json_file(name: str, value: Any) -> Content:
    return Content(f"{name}.json", lambda path: path.write_bytes(json_bytes(value)))


def as_stored(volume: Volume) -> Volume:
    """A volume as :func:`volume_file` keeps it, with its affine in single precision.

    A step passes on a map on a new grid in this form, so that the next step computes the same bits
    whether the map reaches it in memory or through a file.
    """
    data, geometry = closest_to_ras(volume)
    return Volume(np.ascontiguousarray(data), geometry.turned_affine.astype(np.float32).astype(np.float64))


def replace_contents(value: Any, function: Callable[[Any], Any]) -> Any:
    """``value`` with ``function`` applied to each content, however deep in lists and dictionaries."""
    if isinstance(value, dict):
        return {key: replace_contents(item, function) for key, item in value.items()}
    if isinstance(value, list):
        return [replace_contents(item, function) for item in value]
    return function(value) if isinstance(value, Content) else value


def write_contents(folder: Path, value: Any) -> Any:
    """Write each content in ``value`` into ``folder``, and put its path in its place."""

    def write(content: Content) -> None:
        (folder / content.name).parent.mkdir(exist_ok=True)
        with atomic_path(folder / content.name) as unfinished:
            content.write(unfinished)

    contents: list[Content] = []
    replace_contents(value, contents.append)
    map_threads(write, list(dict.fromkeys(contents)))
    return replace_contents(value, lambda content: str(folder / content.name))
