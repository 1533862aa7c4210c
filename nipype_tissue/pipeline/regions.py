"""Divide the brain into FreeSurfer's regions, or into those of a user's atlas."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from .._progress import step
from ..core._regions import LEFT_CORTEX, REGIONS, Regions, label_regions, label_with_atlas
from ..core.registration import Transform
from ..core.volume import Array
from ..io._contents import image_file, table_file
from ..io._normalisation import read_structure_atlas, read_template_tissues
from ..io._region_atlas import RegionAtlas
from ..io.images import Scan

__all__: list[str] = []

BUILT_IN = "regions"
"""The name of FreeSurfer's set of regions."""

_KEY = ("index", "name", "color")

Tables: TypeAlias = Mapping[str, list[dict[str, Any]]]
"""For each set of regions, a row per region: index, name, color, volume_ml and perhaps thickness_mm."""


@dataclass(frozen=True, eq=False)
class Cortex:
    """The cerebral cortex's share of each voxel, and the voxels that are labelled as cortex."""

    share: Array
    mask: Array


@dataclass(frozen=True, eq=False)
class BrainRegions:
    """Label images on the grid of ``like``, by the name of their set."""

    like: Scan
    labels: dict[str, Array]
    tables: Tables
    cortex: Cortex | None
    warnings: list[str]

    def outputs(self) -> dict[str, Any]:
        images = {name: image_file(f"{name}_dseg", data, self.like) for name, data in self.labels.items()}
        keys = {name: table_file(f"{name}_dseg", rows, _KEY) for name, rows in self.tables.items()}
        return {
            "region_files": images,
            "region_name_files": keys,
            **table_outputs(self.tables),
            "cortex_file": self.cortex and image_file("cortex", self.cortex.share, self.like),
            "cortex_mask_file": self.cortex and image_file("cortex_mask", self.cortex.mask, self.like),
        }


def table_outputs(tables: Tables) -> dict[str, Any]:
    """The rows, and the files of their measures."""
    files = {
        name: table_file(f"{name}_table", rows, [key for key in rows[0] if key != "color"])
        for name, rows in tables.items()
    }
    return {
        "region_tables": dict(tables),
        "regions_table_file": files.pop(BUILT_IN, None),
        "atlas_table_files": files,
    }


@step("Labelling regions")
def find_regions(
    fractions: Scan, to_scan: Transform, *, built_in: bool, atlas: RegionAtlas | None, cortex: bool
) -> BrainRegions:
    """Label the sets that are asked for, from a (tissue, i, j, k) stack, and find the ``cortex`` if asked."""
    theirs = label_with_atlas(fractions, atlas.labels, read_template_tissues(), to_scan) if atlas else None
    ours = label_regions(fractions, read_structure_atlas(), to_scan) if built_in or cortex else None
    labels, tables, found = {}, {}, None
    if ours and built_in:
        names, colours = ({number: region[n] for number, region in REGIONS.items()} for n in range(2))
        labels[BUILT_IN], tables[BUILT_IN] = ours.labels.data, _rows(ours, names, colours)
    if atlas and theirs:
        labels[atlas.name], tables[atlas.name] = theirs.labels.data, _rows(theirs, atlas.names, atlas.colours)
    if ours and cortex and ours.cortex is not None:
        found = Cortex(ours.cortex, ours.labels.data > LEFT_CORTEX)
    return BrainRegions(fractions, labels, tables, found, atlas.warnings if atlas else [])


def _rows(regions: Regions, names: Mapping[int, str], colours: Mapping[int, str]) -> list[dict[str, Any]]:
    return [
        {
            "index": number,
            "name": names.get(number, f"label-{number}"),
            "color": colours.get(number) or _any_colour(number),
            "volume_ml": round(volume, 3),
        }
        for number, volume in regions.volumes.items()
    ]


def _any_colour(number: int) -> str:
    """Bright enough to show on a scan, and unlike those of the numbers around it."""
    return "#" + "".join(f"{64 + number * stride % 192:02x}" for stride in (73, 119, 151))
