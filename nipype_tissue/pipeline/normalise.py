"""The fine warp to the template, which the regions, the thickness and the template's space share."""

from dataclasses import dataclass
from typing import Any

from .._progress import step
from ..core.morphometry.normalisation import Normalisation, agreement, normalise
from ..core.registration import Transform
from ..core.volume import Array, Volume
from ..io.atlases.structures import read_template_tissues
from ..io.results.contents import Content
from ..io.transforms.warps import write_warp
from .abnormal import either
from .notes import Notes, sentence

_POOR_AGREEMENT = 0.7


@dataclass(frozen=True, eq=False)
class Warp:
    transforms: Normalisation
    agreement: float
    warnings: list[str]

    @property
    def notes(self) -> Notes:
        text = "The tissue fractions were registered to those of the template with a fine, invertible warp."
        return Notes(steps=[sentence(text)])

    def outputs(self) -> dict[str, Any]:
        file = Content("warp.npz", lambda path: write_warp(path, self.transforms))
        return {"warp_file": file, "agreement": self.agreement}


@step("Warping to the template")
def warp_to_template(
    fractions: Volume, start: Transform, marked: Array | None = None, abnormal: Array | None = None
) -> Warp:
    """Match the scan's tissues to the template's, from the affine of ``start``, and outside both masks."""
    left_out = either(marked, abnormal)
    lesion = None if left_out is None else fractions.with_data(left_out)
    template = read_template_tissues()
    transforms = normalise(fractions, template, start, lesion)
    found = round(agreement(fractions, template, transforms.to_template, lesion), 3)
    doubt = (
        f"the warped tissues match the template poorly (correlation {found:.2f}), so regions, thickness "
        "and maps in the template's space may be wrong; check the mask and the tissues"
    )
    return Warp(transforms, found, [doubt] * (found < _POOR_AGREEMENT))
