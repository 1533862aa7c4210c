"""What a file will hold, while it is still in memory. ``name`` is what a work folder calls it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel as nb
import numpy as np

from ..core._threads import map_threads
from ..core.tissues import TISSUES
from ..core.volume import Array, Volume
from ._atomic import atomic_path
from ._geometry import FileGeometry
from .images import Scan, _write, closest_to_ras, stored_form
from .tables import json_bytes, tsv_bytes


@dataclass(frozen=True, eq=False)
class Content:
    """Any file, by the function that writes it to a given path. Nothing is made until then."""

    name: str
    write: Callable[[Path], object]


class ImageContent(Content):
    """A NIfTI file."""

    def __init__(self, name: str, data: Array, geometry: FileGeometry) -> None:
        super().__init__(name, lambda path: _write(path, data, geometry))
        self.data, self.geometry = data, geometry

    def to_nibabel(self) -> nb.Nifti1Image:
        """The image that loading the file would give."""
        data, header = stored_form(self.data, self.geometry)
        return nb.Nifti1Image(data, header.get_best_affine(), header)


def image_file(name: str, data: Array, like: Scan) -> ImageContent:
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
        with atomic_path(folder / content.name) as partial:
            content.write(partial)

    contents: list[Content] = []
    replace_contents(value, contents.append)
    map_threads(write, list(dict.fromkeys(contents)))
    return replace_contents(value, lambda content: str(folder / content.name))
