"""Divide the brain into FreeSurfer's regions, or into those of a user's atlas."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from .._progress import step
from ..core.head.prior import HeadPrior
from ..core.morphometry.regions import (
    LEFT_CORTEX,
    REGIONS,
    Regions,
    deep_grey_share,
    label_regions,
    label_with_atlas,
)
from ..core.registration import Transform
from ..core.tissues import GM
from ..core.volume import Array
from ..io.atlases.regions import RegionAtlas
from ..io.atlases.structures import read_structure_atlas, read_template_tissues
from ..io.images.scans import Scan
from ..io.results.contents import bytes_file, image_file, table_file
from ..io.tables.lookup import lookup_bytes
from .notes import Notes, Section, sentence

BUILT_IN = "regions"
"""The name of FreeSurfer's set of regions."""

_KEY = ("index", "name", "color")
_DIVIDED = sentence(
    "Each voxel's tissues were divided among the network's deep structures and those of a probabilistic "
    "atlas, and the "
    "cortex among the Desikan-Killiany parcels.",
    "puonti2016",
    "desikan2006",
)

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
    deep_grey: Array | None
    """The share of each voxel that is GM of the nuclei or the brainstem."""
    warnings: list[str]

    @property
    def notes(self) -> Notes:
        steps = [_DIVIDED] if BUILT_IN in self.labels or self.cortex or self.deep_grey is not None else []
        theirs = (name for name in self.labels if name != BUILT_IN)
        steps += [sentence(f"The regions of the atlas {name} were carried to the scan.") for name in theirs]
        return Notes(steps=steps, sections=region_sections(self.labels, self.tables))

    def outputs(self) -> dict[str, Any]:
        images = {name: image_file(f"{name}_dseg", data, self.like) for name, data in self.labels.items()}
        keys = {name: table_file(f"{name}_dseg", rows, _KEY) for name, rows in self.tables.items()}
        return {
            "region_files": images,
            "region_name_files": keys,
            "region_lut_files": {
                name: bytes_file(f"{name}_lut.txt", lookup_bytes(rows)) for name, rows in self.tables.items()
            },
            **table_outputs(self.tables),
            "deep_grey_file": None
            if self.deep_grey is None
            else image_file("deep", self.deep_grey, self.like),
            "cortex_file": self.cortex and image_file("cortex", self.cortex.share, self.like),
            "cortex_mask_file": self.cortex and image_file("cortex_mask", self.cortex.mask, self.like),
        }


def region_sections(labels: Mapping[str, Array], tables: Tables) -> dict[str, Section]:
    return {"Regions": lambda draw: draw.regions(labels, tables, BUILT_IN)} if labels else {}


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
    fractions: Scan,
    to_scan: Transform,
    atlases: Sequence[RegionAtlas] | None,
    prior: HeadPrior | None = None,
    *,
    regions: bool,
    find_cortex: bool,
    find_deep_grey: bool = False,
) -> BrainRegions:
    """Label FreeSurfer's ``regions`` and those of any atlases, from a (tissue, i, j, k) stack."""
    labels, tables, cortex, deep_grey = {}, {}, None, None
    if regions or find_cortex or find_deep_grey:
        ours = label_regions(fractions, read_structure_atlas(), to_scan, prior)
        if regions:
            names, colours = ({number: region[n] for number, region in REGIONS.items()} for n in range(2))
            labels[BUILT_IN], tables[BUILT_IN] = ours.labels.data, _rows(ours, names, colours)
        if find_cortex and ours.cortex is not None:
            cortex = Cortex(ours.cortex, ours.labels.data > LEFT_CORTEX)
        if find_deep_grey:
            deep_grey = deep_grey_share(fractions.data[GM], ours)
    for atlas in atlases or ():
        theirs = label_with_atlas(fractions, atlas.labels, read_template_tissues(), to_scan)
        labels[atlas.name], tables[atlas.name] = theirs.labels.data, _rows(theirs, atlas.names, atlas.colours)
    warnings = [warning for atlas in atlases or () for warning in atlas.warnings]
    return BrainRegions(fractions, labels, tables, cortex, deep_grey, warnings)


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
