"""Open an image file of any accepted format, and refuse the others before reading their voxels."""

import logging
import math
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from io import BytesIO
from itertools import islice
from pathlib import Path
from typing import Any

import nibabel as nb
import numpy as np
from isal import igzip

from ..core.volume import Array
from ..errors import InputError
from ._files import read_start

MAX_VOXELS = 1_500_000_000
"""A whole head at 0.25 mm has about 1024 cubed, or 1.07 thousand million."""

_GZIP_MAGIC = b"\x1f\x8b"
_BEST_DEFLATE_RATIO = 1032
_HEADER_BYTES = 544
_CHUNK = 1 << 22
_FORMATS = "NIfTI, Analyze, MGZ or MINC"
_DICOM = "convert the series to NIfTI with dcm2niix"
_FILTERS = threading.Lock()  # two threads that swap the warning filters at once would leave the wrong ones


def open_image(path: Path) -> Any:
    """A nibabel image whose header has been checked and whose voxels have not been read."""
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
        _check_voxels(path, dtype, shape)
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

    def open(self) -> Any:
        """As :func:`open_image`. The header is a copy, which states the image's present affine."""
        image = self.image
        _check_voxels(Path(self), np.dtype(image.dataobj.dtype), (*image.shape, 1))
        if isinstance(image, nb.Nifti1Pair):
            return type(image)(image.dataobj, image.affine, image.header)
        if image.affine is None:
            raise InputError(f"{self} has no affine; give it one that maps its voxels to RAS millimetres")
        return image


def _check_voxels(path: Path, dtype: np.dtype[Any], shape: tuple[int, ...]) -> None:
    size = " x ".join(map(str, shape))
    if dtype.names:
        raise InputError(f"{path} holds RGB colours, not intensities; give the original grey-scale scan")
    if dtype.kind == "c":
        raise InputError(f"{path} holds complex numbers; give the magnitude image")
    if min(shape) < 1:
        raise InputError(f"{path} has a damaged header ({size} voxels); copy or convert it again")
    if math.prod(shape) > MAX_VOXELS:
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
            values = _read_nifti(path, image.header).astype(dtype, copy=False)
            slope, intercept = image.header.get_slope_inter()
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


def _read_nifti(path: Path, header: Any) -> Array:
    dtype, count = header.get_data_dtype(), math.prod(map(int, header.get_data_shape()))
    offset = max(header.get_data_offset(), header.single_vox_offset)
    values = np.empty(count, dtype)
    unread = values.view(np.uint8).data
    with _open_stream(path) as stream:
        stream.read(offset)
        while unread:
            if not (length := stream.readinto(unread[:_CHUNK])):
                raise EOFError
            unread = unread[length:]
        # gzip's checksum is only tested at the end of the stream.
        stream.read(_CHUNK)
    return values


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
