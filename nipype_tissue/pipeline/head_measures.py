"""The measures of the whole head: intracranial volume, ventricles, lesions and the brain's share."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._progress import step
from ..core._threads import side_by_side
from ..core.anatomy._atlas import HeadAtlas
from ..core.anatomy._cavity import find_cavity
from ..core.anatomy._ventricles import ventricle_volume
from ..core.registration import Transform
from ..core.tissues import CSF
from ..core.volume import Array, Volume, bounding_box
from ..io._contents import table_file
from ..io._head_atlas import read_head_classes

__all__: list[str] = []

_UNITS = {"tiv": "mL", "ventricles": "mL", "wm_lesions": "mL", "brain_fraction": "1", "mean_thickness": "mm"}
_MOST_UNSEEN = 0.005
_NO_MATCH = "the template does not match the scan well enough"


@dataclass(frozen=True)
class HeadMeasures:
    found: dict[str, float | str]
    """Each measure's value, or the reason why it has none."""

    @property
    def rows(self) -> list[dict[str, Any]]:
        return [
            {"name": name, "unit": _UNITS[name]}
            | ({"value": None, "reason": value} if isinstance(value, str) else {"value": round(value, 4)})
            for name, value in self.found.items()
        ]

    def outputs(self) -> dict[str, Any]:
        file = table_file("measures", self.rows, ["name", "value", "unit"])
        return {"measures_file": file, "measures": self.rows}


@step("Measuring the intracranial volume")
def measure_head(
    corrected: Volume,
    fractions: Array,
    alignment: Transform | None,
    *,
    stripped: bool,
    wm_lesions: Array | None = None,
    thickness: bool = False,
    mean_thickness: float | None = None,
) -> HeadMeasures:
    """From the first scan without its bias field, and the GM, WM and CSF on its grid.

    ``thickness`` says whether the cortex was measured, and so whether ``mean_thickness`` gets a row.
    """
    tiv: float | str = _NO_MATCH
    ventricles: float | str = _NO_MATCH
    tissues = corrected.with_data(fractions)
    if alignment:
        atlas = HeadAtlas(read_head_classes(), alignment)
        csf = corrected.with_data(fractions[CSF])
        tiv, ventricles = side_by_side(
            lambda: "the scan is skull-stripped" if stripped else _tiv(corrected, tissues, atlas),
            lambda: ventricle_volume(csf.crop(bounding_box(csf.data > 0)), atlas),
        )

    def millilitres(shares: Array) -> float:
        return float(shares.sum(dtype=np.float64)) * corrected.grid.voxel_ml

    found: dict[str, float | str] = {
        "tiv": tiv,
        "ventricles": ventricles,
        "wm_lesions": "this method does not look for them" if wm_lesions is None else millilitres(wm_lesions),
        "brain_fraction": tiv if isinstance(tiv, str) else millilitres(fractions[:CSF]) / tiv,
    }
    if thickness:
        found["mean_thickness"] = "no cortex was found" if mean_thickness is None else mean_thickness
    return HeadMeasures(found)


def _tiv(corrected: Volume, tissues: Volume, atlas: HeadAtlas) -> float | str:
    cavity = find_cavity(corrected, tissues, atlas)
    if cavity.unseen > _MOST_UNSEEN:
        return f"about {cavity.unseen:.1%} of the skull's cavity lies outside the field of view"
    return cavity.volume_ml
