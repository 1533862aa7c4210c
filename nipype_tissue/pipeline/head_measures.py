"""The measures of the whole head: intracranial volume, ventricles, lesions and the brain's share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._progress import step
from ..core.checks.coverage import unseen_cavity
from ..core.head.classes import Matter, Part
from ..core.head.masks import intracranial_mask
from ..core.head.prior import HeadPrior
from ..core.numerics.separable import box_around
from ..core.numerics.threads import side_by_side
from ..core.registration import Transform
from ..core.tissues import CSF
from ..core.volume import Array, Grid, bounding_box
from ..io.atlases.head import read_head_outline
from ..io.images.scans import Scan
from ..io.results.contents import Inset, image_file, table_file
from .head import Head
from .lesions import NOT_SOUGHT
from .notes import Notes
from .plan import MEASURES

_MOST_UNSEEN = 0.005
_FAINTEST = 0.02
_VENTRICLES = Part.LATERAL_VENTRICLES, Part.MIDLINE_VENTRICLES
_NO_ANATOMY = "no alignment to the template was given"


@dataclass(frozen=True, eq=False)
class HeadMeasures:
    found: dict[str, float | str]
    """Each measure's value, or the reason why it has none."""
    like: Scan
    intracranial: Array | None = None
    ventricles: Inset | None = None
    """The part of the CSF fraction that lies in the lateral, third and fourth ventricles."""

    @property
    def rows(self) -> list[dict[str, Any]]:
        return [
            {"name": name, "unit": MEASURES[name].unit}
            | ({"value": None, "reason": value} if isinstance(value, str) else {"value": round(value, 4)})
            for name, value in self.found.items()
        ]

    def outputs(self) -> dict[str, Any]:
        file = table_file("measures", self.rows, ["name", "value", "unit"])
        maps: dict[str, Array | Inset | None] = {
            "intracranial": self.intracranial,
            "ventricles": self.ventricles,
        }
        files = {
            f"{name}_file": image_file(name, data, self.like)
            for name, data in maps.items()
            if data is not None
        }
        return {"measures_file": file, "measures": self.rows, **files}


@step("Measuring the intracranial volume")
def measure_head(
    head: Head,
    mask: Array,
    fractions: Array,
    alignment: Transform | None,
    prior: HeadPrior | None,
    wm_lesions: Array | None = None,
    notes: Sequence[Notes] = (),
) -> HeadMeasures:
    """From the brain mask and its GM, WM and CSF. The table ends with those of other steps' ``notes``."""
    grid = head.scan.grid

    def millilitres(shares: Array) -> float:
        return float(shares.sum(dtype=np.float64)) * grid.voxel_ml

    def from_fractions() -> tuple[Inset | None, float]:
        ventricles = _ventricles(prior, grid, fractions[CSF]) if alignment and prior else None
        return ventricles, millilitres(fractions[:CSF])

    cavity, inside = side_by_side(
        lambda: intracranial_mask(prior, grid, mask) if alignment and prior else None, from_fractions
    )
    ventricles, brain = inside
    tiv: float | str = _NO_ANATOMY
    if alignment and cavity is not None:
        tiv = _why_no_tiv(head, alignment) or int(np.count_nonzero(cavity)) * grid.voxel_ml
    found: dict[str, float | str] = {
        "tiv": tiv,
        "ventricles": _NO_ANATOMY if ventricles is None else millilitres(ventricles.values),
        "wm_lesions": NOT_SOUGHT if wm_lesions is None else millilitres(wm_lesions),
        "brain_fraction": tiv if isinstance(tiv, str) else brain / tiv,
    }
    found |= {name: value for one in notes for name, value in one.values.items()}
    return HeadMeasures(found, head.scan, cavity, ventricles)


def _ventricles(prior: HeadPrior, grid: Grid, fluid: Array) -> Inset:
    cells = prior.parts.grid
    near = prior.part_share(cells, *_VENTRICLES) * prior.share(cells, Matter.CSF, Matter.MEMBRANE) > _FAINTEST
    box = box_around(cells.crop(bounding_box(near, 2)), grid) if near.any() else None
    if not box or not fluid[box].size:
        return Inset.zeros(fluid.shape)
    share = prior.part_share(grid.crop(box), *_VENTRICLES).clip(max=1) * fluid[box]
    share *= (share > _FAINTEST) & (prior.share(grid.crop(box), Matter.MASS) < 0.5)
    return Inset(share, box, fluid.shape)


def _why_no_tiv(head: Head, alignment: Transform) -> str | None:
    if head.stripped:
        return "the scan is skull-stripped"
    if (unseen := unseen_cavity(head.scan, alignment.affine, read_head_outline())) > _MOST_UNSEEN:
        return f"about {unseen:.1%} of the skull's cavity lies outside the field of view"
    return None
