"""The fine warp to the template, which the regions, the thickness and the template's space share."""

from dataclasses import dataclass
from typing import Any

from .._progress import step
from ..core._normalisation import Normalisation, agreement, normalise
from ..core.registration import Transform
from ..core.volume import Volume
from ..io._contents import Content
from ..io._normalisation import read_template_tissues
from ..io._warps import write_warp

__all__: list[str] = []

_POOR_AGREEMENT = 0.7


@dataclass(frozen=True, eq=False)
class Warp:
    transforms: Normalisation
    agreement: float
    warnings: list[str]

    def outputs(self) -> dict[str, Any]:
        file = Content("warp.npz", lambda path: write_warp(path, self.transforms))
        return {"warp_file": file, "agreement": self.agreement}


@step("Warping to the template")
def warp_to_template(fractions: Volume, start: Transform, lesion: Volume | None = None) -> Warp:
    """Match the scan's tissues to the template's, from the affine of ``start``."""
    template = read_template_tissues()
    transforms = normalise(fractions, template, start, lesion)
    found = round(agreement(fractions, template, transforms.to_template, lesion), 3)
    doubt = (
        f"the warped tissues match the template poorly (correlation {found:.2f}), so regions, thickness "
        "and maps in the template's space may be wrong; check the mask and the tissues"
    )
    return Warp(transforms, found, [doubt] * (found < _POOR_AGREEMENT))
