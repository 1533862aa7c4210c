"""Open an image file of any accepted format, and refuse the others before reading their voxels."""

import logging
import math
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from copy import copy
from dataclasses import dataclass
from io import BytesIO
from itertools import islice
from pathlib import Path
from typing import Any

import nibabel as nb
import numpy as np
from isal import igzip, isal_zlib

from ...core.volume import Array
from ...errors import InputError
from ..files.readable import read_start

MAX_VOXELS = 1_500_000_000
"""A whole head at 0.25 mm has about 1024 cubed, or 1.07 thousand million."""

_GZIP_MAGIC = b"\x1f\x8b"
_BEST_DEFLATE_RATIO = 1032
_HEADER_BYTES = 544
_CHUNK = 1 << 22
_FORMATS = "NIfTI, Analyze, MGZ or MINC"
_DICOM = "convert the series to NIfTI with dcm2niix"
_FILTERS = threading.Lock()  # two threads that swap the warning filters at once would leave the wrong ones


def open_image(path: Path, *, whole: bool = True) -> Any:
    """A nibabel image whose header has been checked and whose voxels have not been read.

    Unless it is to be read ``whole``, its type and the number of its volumes do not matter.
    """
    with suppress(OSError):
        if path.is_dir() and any(_is_dicom(file) for file in islice(path.rglob("*"), 50)):
            raise InputError(f"{path} is a folder of DICOM files; {_DICOM}")
    read_start(path, _HEADER_BYTES)
    if _is_dicom(path):
        raise InputError(f"{path} is a DICOM file; {_DICOM}")
    with _reading(path), _quiet():
        image = _single_nifti(path) or nb.load(path, mmap=False)
        if not isinstance(image, nb.AnalyzeImage | nb.MGHImage | nb.Minc1Image):
            raise nb.filebasedimages.ImageFileError
        dtype, shape = image.get_data_dtype(), file_shape(image)
        _check_voxels(path, dtype, shape, whole)
        if math.prod(shape) * dtype.itemsize > _room_for_voxels(path, image):
            raise EOFError
    return image


@dataclass(frozen=True, eq=False)
class HeldImage:
    """A nibabel image, which every reader takes in place of a path. Messages call it ``name``."""

    image: Any
    name: str

    def __fspath__(self) -> str:
        return self.name

    __str__ = __fspath__

    def checksum(self) -> int:
        """Of its affine and its voxels, with any edits."""
        values = self.image._fdata_cache if self.image._fdata_cache is not None else self.image.dataobj
        voxels = np.asfortranarray(values, np.complex64 if np.iscomplexobj(values) else np.float32).T
        return isal_zlib.crc32(voxels.data, isal_zlib.crc32(repr(self.image.affine).encode()))

    def open(self, *, whole: bool = True) -> Any:
        """As :func:`open_image`. The header is a copy, which states the image's present affine."""
        image = self.image
        _check_voxels(Path(self), np.dtype(image.dataobj.dtype), (*image.shape, 1), whole)
        if not isinstance(image, nb.Nifti1Pair) and image.affine is None:
            raise InputError(f"{self} has no affine; give it one that maps its voxels to RAS millimetres")
        if image._fdata_cache is None and (gone := _lost_file(image)):
            raise InputError(f"{gone} is gone, and the image's voxels were not kept in memory; load it again")
        opened: Any
        if isinstance(image, nb.Nifti1Pair):
            opened = type(image)(image.dataobj, image.affine, image.header)
        else:
            opened = copy(image)
        opened.cached_values = image._fdata_cache  # nibabel has no public way to look without filling it.
        return opened


def _check_type(path: Path, dtype: np.dtype[Any]) -> None:
    if dtype.names:
        raise InputError(f"{path} holds RGB colours, not intensities; give the original grey-scale scan")
    if dtype.kind == "c":
        raise InputError(f"{path} holds complex numbers; give the magnitude image")


def _check_voxels(path: Path, dtype: np.dtype[Any], shape: tuple[int, ...], whole: bool) -> None:
    size = " x ".join(map(str, shape))
    if whole:
        _check_type(path, dtype)
    if min(shape) < 1:
        raise InputError(f"{path} has a damaged header ({size} voxels); copy or convert it again")
    if math.prod(shape if whole else shape[:3]) > MAX_VOXELS:
        raise InputError(
            f"{path} declares {size} voxels, above the limit of {MAX_VOXELS:,}; "
            "if its header is right, crop or downsample it"
        )


def file_shape(image: Any) -> tuple[int, ...]:
    """Three spatial lengths, then those of any further axes that are longer than one."""
    shape = (*map(int, image.header.get_data_shape()), 1, 1, 1)
    return (*shape[:3], *(length for length in shape[3:] if length != 1))


def read_voxels(path: Path, image: Any, dtype: type[np.floating[Any]]) -> Array:
    """The scaled values in the file's own axis order, as a writable array."""
    with _reading(path), np.errstate(over="ignore", invalid="ignore"):
        if isinstance(image, _BareNifti):
            (stored,) = _read_nifti(path, image.header)
            values, (slope, intercept) = stored.astype(dtype, copy=False), image.header.get_slope_inter()
        elif (edited := _edited_values(image)) is not None:
            values, slope, intercept = np.array(edited, dtype), None, None
        elif isinstance(image, nb.Nifti1Image) and isinstance(image.dataobj, nb.arrayproxy.ArrayProxy):
            # Scaled here too, so that a loaded image gives the bits of its file.
            values = np.array(image.dataobj.get_unscaled(), dtype)
            slope, intercept = float(image.dataobj.slope), float(image.dataobj.inter)
        else:
            with _quiet():
                values, slope, intercept = np.array(image.dataobj, dtype), None, None
        if slope is not None and (slope, intercept) != (1, 0):
            values *= slope
            values += intercept
    return values.reshape(file_shape(image), order="F")


def read_volumes(path: Path, image: Any) -> Iterator[Array]:
    """As :func:`read_voxels` in float32, one 3-D volume at a time."""
    _check_type(path, image.get_data_dtype())
    shape = file_shape(image)
    if not isinstance(image, _BareNifti):
        yield from np.moveaxis(read_voxels(path, image, np.float32).reshape(*shape[:3], -1, order="F"), -1, 0)
        return
    slope, intercept = image.header.get_slope_inter()
    with _reading(path):
        for stored in _read_nifti(path, image.header, math.prod(shape[3:])):
            values = stored.astype(np.float32).reshape(shape[:3], order="F")
            yield values if slope is None else values * np.float32(slope) + np.float32(intercept)


def _edited_values(image: Any) -> Array | None:
    """What ``get_fdata()`` gives, if that is no longer what the image's own array or file holds."""
    if (cached := getattr(image, "cached_values", None)) is None or cached is image.dataobj:
        return None
    with suppress(Exception):  # The file may be another by now.
        if not _lost_file(image) and np.array_equal(
            np.asanyarray(image.dataobj, cached.dtype), cached, equal_nan=True
        ):
            return None
    return np.asarray(cached)


def _lost_file(image: Any) -> str | None:
    """Asked before any reading, since indexed_gzip can crash the process on a missing file."""
    file = getattr(image.dataobj, "file_like", None)
    return str(file) if isinstance(file, str | Path) and not Path(file).exists() else None


class _BareNifti(nb.Nifti1Image):
    """The header of a single-file NIfTI, whose voxels are inflated by ISA-L and not by zlib."""

    def __init__(self, header: Any) -> None:
        self._header = header


def _room_for_voxels(path: Path, image: Any) -> float:
    """The most bytes of voxels that the file can hold, so that a false header allocates nothing."""
    if isinstance(image, nb.Minc1Image):
        return math.inf
    file = path if isinstance(image, _BareNifti) else Path(image.file_map["image"].filename)
    size = file.stat().st_size
    if file.suffix.lower() == ".bz2":
        return math.inf
    return size * _BEST_DEFLATE_RATIO if _is_gzip(file) else size - int(image.header.get_data_offset())


def _single_nifti(path: Path) -> _BareNifti | None:
    """Go by the content, since a .nii is sometimes compressed and a .nii.gz sometimes not."""
    with _open_stream(path) as stream:
        start = stream.read(_HEADER_BYTES)
    if start[344:348] == b"n+1\0":
        return _BareNifti(nb.Nifti1Header.from_fileobj(BytesIO(start[:348])))
    if start[4:8] == b"n+2\0":
        return _BareNifti(nb.Nifti2Header.from_fileobj(BytesIO(start[:540])))
    return None


def _is_gzip(path: Path) -> bool:
    return read_start(path, 2) == _GZIP_MAGIC


def _open_stream(path: Path) -> Any:
    return igzip.open(path, "rb") if _is_gzip(path) else path.open("rb")


def _read_nifti(path: Path, header: Any, parts: int = 1) -> Iterator[Array]:
    """The stored values, in that many equal parts."""
    dtype, count = header.get_data_dtype(), math.prod(map(int, header.get_data_shape()))
    with _open_stream(path) as stream:
        stream.read(max(header.get_data_offset(), header.single_vox_offset))
        for _ in range(parts):
            values = np.empty(count // parts, dtype)
            unread = values.view(np.uint8).data
            while unread:
                if not (length := stream.readinto(unread[:_CHUNK])):
                    raise EOFError
                unread = unread[length:]
            yield values
        # gzip's checksum is only tested at the end of the stream.
        stream.read(_CHUNK)


def _is_dicom(path: Path) -> bool:
    if path.suffix.lower() in {".dcm", ".ima"}:
        return True
    try:
        return read_start(path, 132)[128:] == b"DICM"
    except InputError:
        return False


@contextmanager
def _quiet() -> Iterator[None]:
    """Silence nibabel's repairs."""
    logging.getLogger("nibabel.global").setLevel(logging.CRITICAL + 1)
    with _FILTERS, warnings.catch_warnings(action="ignore"):
        yield


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Turn whatever a damaged file makes nibabel raise into one line."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except nb.filebasedimages.ImageFileError:
        raise InputError(f"{path} is not a readable image; give a {_FORMATS} file") from None
    except FileNotFoundError as error:
        raise InputError(
            f"{path} needs {error.filename or error}, which is missing; keep both together"
        ) from None
    except EOFError:
        raise InputError(f"{path} is truncated: it ends before its last voxel; copy it again") from None
    except Exception as error:
        cause = str(error).strip().partition("\n")[0]
        raise InputError(f"{path} is truncated or damaged ({cause}); copy or convert it again") from error
