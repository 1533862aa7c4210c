"""Check a function's arguments, and read its images into the pipeline's products."""

from collections.abc import Collection, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from nibabel.spatialimages import SpatialImage

from .._progress import step
from ..core._filters import gaussian
from ..core._threads import map_threads, side_by_side
from ..core.volume import Volume, stack
from ..errors import InputError
from ..io._formats import HeldImage
from ..io.atlases import Atlas, AtlasFolder
from ..io.images import Scan, check_image, check_scan, read_labels, read_map, read_mask, read_scan
from ..io.names import PathName
from ..pipeline.atlases import LoadedAtlas
from ..pipeline.head import Head

Image: TypeAlias = PathName | SpatialImage
"""A nibabel image, or the path of one."""

SKULL_STRIP_MODES = ("auto", "force", "skip")


def source(image: Image, name: str, *, scan: bool = False, allow_stack: bool = False) -> PathName:
    """What the readers take, once its header has been checked. An image with no file is called ``name``."""
    found: PathName
    if isinstance(image, SpatialImage):
        file = image.get_filename()
        found = HeldImage(image, str(Path(file).absolute()) if file else name)
    elif isinstance(image, str | PathLike):
        found = Path(image).expanduser().absolute()
    else:
        raise InputError(f"{name} is of type {type(image).__name__}; give a nibabel image or a path")
    if scan:
        check_scan(found)
    else:
        check_image(found, allow_stack=allow_stack)
    return found


def optional_source(image: Image | None, name: str) -> PathName | None:
    return None if image is None else source(image, name)


def sources(images: Image | Sequence[Image], name: str, **checks: bool) -> list[PathName]:
    """Of one image or a list. Those with no file are ``name``, ``name2`` and so on."""
    listed: Sequence[Any] = images if isinstance(images, list | tuple) else [images]
    if not listed:
        raise InputError(f"the list of {name}s is empty; give at least one")
    return [source(image, f"{name}{n if n > 1 else ''}", **checks) for n, image in enumerate(listed, 1)]


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {value!r}; choose one of {', '.join(choices)}")


@step("Reading the scans")
def read_scans(paths: Sequence[PathName]) -> list[Scan]:
    """Meanwhile another thread starts numba's runtime, by running a kernel on a few voxels."""
    return side_by_side(
        lambda: map_threads(read_scan, paths), lambda: gaussian(np.ones((4, 4, 4), np.float32), 1.0)
    )[0]


def read_head(scan: Scan, mask: PathName | None = None, lesion: PathName | None = None) -> Head:
    """The scan with any masks, which are brought onto its grid."""
    return Head(
        scan,
        read_mask(mask, scan) if mask else None,
        read_mask(lesion, scan, allow_empty=True) if lesion else None,
    )


def atlas_files(folder: AtlasFolder | None) -> list[Path | None]:
    return [path for one in (folder.atlases if folder else ()) for path in (one.image, one.labels, one.mask)]


def read_atlas(atlas: Atlas) -> LoadedAtlas:
    head = read_head(read_scan(atlas.image), atlas.mask)
    return LoadedAtlas(atlas.name, head, read_labels(atlas.labels) if atlas.labels else None)


def read_stack(paths: Sequence[PathName]) -> Volume:
    """Maps that share a grid, as one stack."""
    maps = [read_map(path) for path in paths]
    for other in maps:
        if other.data.ndim != 3 or not other.grid.matches(maps[0].grid):
            raise InputError(
                f"{other.path} is not a 3-D map on the grid of {maps[0].path.name}; resample it to that"
            )
    return stack(maps)


def read_tissue_maps(paths: Sequence[PathName]) -> Volume:
    """The GM, WM and CSF priors, as one stack."""
    if len(paths) != 3:
        raise InputError(f"{len(paths)} prior maps were given; give three: GM, WM and CSF")
    tissues = read_stack(paths)
    if not np.any((tissues.data > 0) & (tissues.data < np.inf)):
        raise InputError(f"{paths[0]} and the other priors are empty; give tissue probabilities")
    return tissues
