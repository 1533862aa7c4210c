"""Check a function's arguments, and read its images into the pipeline's products."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from nibabel.spatialimages import SpatialImage

from .._progress import step
from ..core.numerics.threads import map_threads
from ..core.volume import Volume, stack
from ..errors import InputError
from ..io.atlases.folders import Atlas, AtlasFolder, read_atlas_folder
from ..io.atlases.regions import atlas_table, check_atlas_names, read_region_atlas
from ..io.files.names import PathName
from ..io.images.formats import HeldImage
from ..io.images.scans import Scan, check_image, check_scan, read_labels, read_map, read_mask, read_scan
from ..io.images.spaces import parse_spaces
from ..options import Options, listed
from ..pipeline.atlases import AtlasSource, LoadedAtlas
from ..pipeline.fusion import fuses_tissues
from ..pipeline.head import Head

Image: TypeAlias = PathName | SpatialImage
"""A nibabel image, or the path of one."""


def locate(image: Image, name: str) -> PathName:
    """What the readers take. An image with no file is called ``name``."""
    if isinstance(image, SpatialImage):
        file = image.get_filename()
        return HeldImage(image, str(Path(file).absolute()) if file else name)
    if isinstance(image, str | PathLike):
        return Path(image).expanduser().absolute()
    raise InputError(f"{name} is of type {type(image).__name__}; give a nibabel image or a path")


def source(image: Image, name: str, *, scan: bool = False, allow_stack: bool = False) -> PathName:
    """As :func:`locate`, once the header has been checked."""
    found = locate(image, name)
    if scan:
        check_scan(found)
    else:
        check_image(found, allow_stack=allow_stack)
    return found


def optional_source(image: Image | None, name: str) -> PathName | None:
    return None if image is None else source(image, name)


def sources(images: Image | Sequence[Image], name: str, **checks: bool) -> list[PathName]:
    """Of one image or a list. Those with no file are ``name``, ``name2`` and so on."""
    several: Sequence[Any] = images if isinstance(images, list | tuple) else [images]
    if not several:
        raise InputError(f"the list of {name}s is empty; give at least one")
    return [source(image, f"{name}{n if n > 1 else ''}", **checks) for n, image in enumerate(several, 1)]


def read_options(options: Options, *, with_priors: bool = False) -> tuple[Options, dict[str, Any]]:
    """The options, checked and completed, and the products of the files that they name."""
    parse_spaces(options.output_spaces)
    given: dict[str, Any] = {}
    folder = None if options.atlases is None else read_atlas_folder(options.atlases, "tissues")
    fused = fuses_tissues(options.method, folder, with_priors)
    if folder:
        given["atlases"] = AtlasSource(folder, read_atlas)
    if options.fill_lesions and (with_priors or not options.method.takes_anatomy):
        raise InputError(
            "--fill-lesions needs the lesions that only the method auto finds, with its own priors; "
            "leave it out, or segment with that"
        )
    atlases = [
        locate(image, f"atlas{number if number > 1 else ''}")
        for number, image in enumerate(listed(options.region_atlas), 1)
    ]
    check_atlas_names(atlases := list(dict.fromkeys(atlases)))
    if atlases:
        given["region_atlas"] = [read_region_atlas(atlas, region_table(atlas)) for atlas in atlases]
    return replace(options, fused=fused, region_atlas=atlases), given


def region_table(atlas: PathName) -> Path | None:
    """The table of a region atlas, if that is a file."""
    return atlas_table(atlas) if Path(atlas).is_absolute() else None


@step("Reading the scans")
def read_scans(paths: Sequence[PathName]) -> list[Scan]:
    return map_threads(read_scan, paths)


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
