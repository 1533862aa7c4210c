"""A visit's ordinary results, from memory or from files, as a comparison of visits needs them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ...core.change import NUCLEI, Visit, skull_box
from ...core.numerics.threads import map_threads
from ...core.registration import Transform
from ...core.tissues import TISSUES
from ...core.volume import Array, Box, Grid, Volume
from ...errors import InputError
from ..images.geometry import FileGeometry
from ..images.maps import check_aligned
from ..images.scans import read_map
from ..images.spaces import FULL_SIZE
from ..tables.cells import parse_number
from ..tables.text import read_table
from ..transforms.itk import read_transform
from .contents import ImageContent
from .table import Run

BUILT_IN = "regions"

PORTS = (
    *("corrected_files", "contrasts", "mask_file", "fraction_files", "wm_lesion_file", "ventricles_file"),
    *("volumes_file", "measures_file", "region_files", "regions_table_file", "atlas_table_files"),
    *("thickness_file", "to_template_file"),
)
"""The outputs of a segmentation that are read."""

Figure: TypeAlias = tuple[float | None, str]
"""A value and its unit."""

_OF_THE_HEAD = {"ventricles": "mL", "wm_lesions": "mL", "mean_thickness": "mm"}


@dataclass(frozen=True, eq=False)
class VisitResults:
    images: Visit
    box: Box
    """The part of the first scan's grid on which the images lie."""
    geometry: FileGeometry
    grid: Grid
    figures: dict[str, Figure]
    """The visit's own, by their names in ``change.tsv``."""
    region_names: dict[str, dict[int, str]]
    """For each set, the name there of each region's volume."""
    to_template: Transform | None


def thickness_name(region: str) -> str:
    return f"{region}_thickness"


def read_visit(run: Run) -> VisitResults:
    """Only the part around the skull is kept, so a run's whole images can be freed."""
    mask, geometry = _opened(run["mask_file"])
    if not (mask.data > 0).any():
        raise InputError(f"{run['mask_file']} is an empty mask; segment that visit again")
    box = skull_box(mask.with_data(mask.data > 0))

    def cut(source: Any) -> Array:
        image = _opened(source, mask)[0]
        return image.crop(box).data

    def optional(port: str) -> Array | None:
        return cut(run[port]) if run.get(port) else None

    # Of two scans of one contrast, the first counts.
    scans = dict(reversed(list(zip(run["contrasts"], run["corrected_files"], strict=True))))
    fractions, thickness = np.array(map_threads(cut, run["fraction_files"])), optional("thickness_file")
    images = Visit(
        mask.grid.crop(box).affine,
        {contrast: cut(source) for contrast, source in scans.items()},
        fractions,
        lesions=optional("wm_lesion_file"),
        ventricles=optional("ventricles_file"),
        regions={
            name: cut(source).astype(np.int32) for name, source in (run.get("region_files") or {}).items()
        },
        nuclei={BUILT_IN: NUCLEI},
        cortex=None if thickness is None else thickness > 0,
        left_out=(mask.data[box] > 0) & (fractions.sum(axis=0) < 0.5),
    )
    to_template = run.get("to_template")
    if not to_template and run.get("to_template_file"):
        to_template = read_transform(run["to_template_file"], FULL_SIZE.grid, mask.grid)
    return VisitResults(images, box, geometry, mask.grid, *_figures(run), to_template)


def _opened(source: Any, like: Volume | None = None) -> tuple[Volume, FileGeometry]:
    if isinstance(source, ImageContent):
        return Volume(source.data, source.geometry.turned_affine), source.geometry
    image = read_map(source)
    check_aligned(image, like or image)
    return image, image.geometry


def _figures(run: Run) -> tuple[dict[str, Figure], dict[str, dict[int, str]]]:
    volumes, measures, tables = _tables(run)
    grey, white = (float(volumes[tissue]) for tissue in TISSUES[:2])
    figures: dict[str, Figure] = {"brain": (grey + white, "mL"), "GM": (grey, "mL"), "WM": (white, "mL")}
    figures |= {
        name: (_number(measures[name]), unit) for name, unit in _OF_THE_HEAD.items() if name in measures
    }
    names: dict[str, dict[int, str]] = {}
    for atlas, rows in tables.items():
        names[atlas] = {}
        for row in rows:
            name = row["name"] if atlas == BUILT_IN else f"{atlas}_{row['name']}"
            name = names[atlas][int(row["index"])] = f"{name}-{row['index']}" if name in figures else name
            figures[name] = _number(row["volume_ml"]), "mL"
            if (thickness := _number(row.get("thickness_mm"))) is not None:
                figures[thickness_name(name)] = thickness, "mm"
    return figures, names


def _tables(run: Run) -> tuple[Mapping[str, Any], Mapping[str, Any], Mapping[str, Any]]:
    """The volumes, the measures, and the rows of each set of regions."""
    if "quality" in run:
        measures = {row["name"]: row["value"] for row in run["measures"]}
        return run["quality"]["volumes_ml"], measures, run.get("region_tables", {})
    files = {BUILT_IN: run.get("regions_table_file"), **(run.get("atlas_table_files") or {})}
    return (
        {row["name"]: row["volume_ml"] for row in read_table(run["volumes_file"], ["name", "volume_ml"])},
        {row["name"]: row["value"] for row in read_table(run["measures_file"], ["name", "value"])},
        {name: read_table(file, ["index", "name"]) for name, file in files.items() if file},
    )


def _number(cell: Any) -> float | None:
    return parse_number(cell) if isinstance(cell, str) else cell
