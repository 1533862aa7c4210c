"""The thickness of the cerebral cortex: a map, a mean and a value for each region."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._progress import step
from ..core.morphometry.regions import LEFT_CORTEX
from ..core.morphometry.thickness import measure_thickness
from ..core.volume import Array
from ..io.images.scans import Scan
from ..io.results.contents import image_file
from .notes import Notes, sentence
from .regions import BUILT_IN, Cortex, Tables, region_sections, table_outputs

_LARGEST_VOXEL_MM = 1.55
_USUAL_MM = (1.8, 3.5)
_LEAST_CORTEX = 1 / 3  # of a region of a user's atlas, for it to have a thickness
_METHOD = sentence(
    "Cortical thickness was the depth of grey matter over the white matter's surface, up to the "
    "CSF or the middle of a buried sulcus, as in projection-based thickness.",
    "dahnke2013",
)


@dataclass(frozen=True, eq=False)
class CorticalThickness:
    like: Scan
    map: Array
    mean: float | None
    labels: Mapping[str, Array]
    tables: Tables
    """The regions' rows, with their thickness."""
    warnings: list[str]

    @property
    def notes(self) -> Notes:
        sections = region_sections(self.labels, self.tables)
        sections["Thickness"] = lambda draw: draw.section(
            "thickness.html", figure=draw.scale("Cortical thickness", self.map, 1, 5, "mm"), mean=self.mean
        )
        return Notes({"mean_thickness": self.mean or "no cortex was found"}, [_METHOD], sections)

    def outputs(self) -> dict[str, Any]:
        file = image_file("thickness", self.map, self.like)
        return {"thickness_file": file, "mean_thickness": self.mean, **table_outputs(self.tables)}


@step("Measuring cortical thickness")
def find_thickness(
    white: Scan, cortex: Cortex, labels: Mapping[str, Array], tables: Tables
) -> CorticalThickness:
    """From the WM's fractions and the cortex. ``labels`` and ``tables`` are those of each set of regions."""
    thickness = measure_thickness(white.with_data(cortex.share), white.data, cortex.mask)
    mean = None if math.isnan(thickness.mean) else round(thickness.mean, 3)
    filled = {}
    for name, rows in tables.items():
        means = thickness.by_region(labels[name])
        cortical = (
            {n for n in means if n > LEFT_CORTEX} if name == BUILT_IN else _cortical(labels[name], cortex)
        )
        means = {number: round(value, 3) for number, value in means.items() if number in cortical}
        filled[name] = [{**row, "thickness_mm": means.get(row["index"])} for row in rows]
    return CorticalThickness(
        white, thickness.map.data, mean, labels, filled, _doubts(mean, float(white.spacing.max()))
    )


def _cortical(labels: Array, cortex: Cortex) -> set[int]:
    labelled = labels != 0
    numbers, ranks, sizes = np.unique(labels[labelled], return_inverse=True, return_counts=True)
    return set(numbers[np.bincount(ranks, cortex.mask[labelled]) >= _LEAST_CORTEX * sizes].tolist())


def _doubts(mean: float | None, voxel_mm: float) -> list[str]:
    if mean is None:
        return [
            "no cortex was found on any white matter, so there is no cortical thickness; check the tissues"
        ]
    if voxel_mm > _LARGEST_VOXEL_MM:
        return [
            f"slices of {voxel_mm:.2g} mm are too thick to measure cortical thickness reliably; "
            "use a scan whose voxels are 1.5 mm or less on every side"
        ]
    if not _USUAL_MM[0] <= mean <= _USUAL_MM[1]:
        return [f"the mean cortical thickness, {mean:.1f} mm, is unusual; check the tissue outlines"]
    return []
