"""Copies of scans whose intensities have been cleaned, and which are not cleaned again."""

from dataclasses import replace
from pathlib import Path

import nibabel as nb
import numpy as np

from ...core.volume import Array
from ..files.names import PathName, image_stem
from ..results.contents import ImageContent
from .formats import open_image
from .geometry import FileGeometry, read_geometry
from .scans import Scan, read_map, read_scan

_MARK = b"clean"


def conformed(scan: Scan, data: Array, like: Scan) -> Scan:
    """``scan`` with new values on ``like``'s grid, as its copy will be read: NIfTI rounds an affine."""
    header, shape = like.geometry.header, like.geometry.grid.shape
    geometry, _ = read_geometry(like.path, nb.Nifti1Image(np.broadcast_to(0.0, shape), None, header), shape)
    return Scan(data, geometry.turned_affine, scan.path, [], geometry)


def conformed_file(folder: str, scan: Scan) -> ImageContent:
    """The header notes the source's extension, so that later messages can give the source's own name."""
    header, stem = scan.geometry.header.copy(), image_stem(scan.path)
    header["intent_name"] = _MARK + scan.path.name.removeprefix(stem).encode()
    return ImageContent(f"{folder}/{stem}.nii", scan.data, FileGeometry(scan.geometry.grid, header))


def read_conformed(path: PathName) -> Scan:
    """Read a :func:`conformed_file` as it is, and any other scan as :func:`read_scan` does."""
    header = open_image(Path(path)).header
    mark = header["intent_name"].item() if isinstance(header, nb.Nifti1Header) else b""
    if not mark.startswith(_MARK + b"."):
        return read_scan(path)
    name = image_stem(path) + mark.removeprefix(_MARK).decode(errors="replace").partition("/")[0]
    return replace(read_map(path), path=Path(path).with_name(name))
