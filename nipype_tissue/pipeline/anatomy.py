"""The head's anatomy, from the network: the one source of the masks, the priors and the ventricles."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .._progress import step
from ..core.head.network import shipped_layers
from ..core.head.prediction import predict_head
from ..core.head.prior import HeadPrior
from ..core.registration import Transform
from ..core.stripping.levels import measure_levels
from ..core.volume import Volume
from ..io.files.names import declared_contrast, name_contrast
from ..io.images.scans import Scan
from ..io.results.contents import as_stored, tissue_files
from ..io.results.priors import head_prior_file
from .head import Head


@dataclass(frozen=True, eq=False)
class Anatomy:
    prior: HeadPrior
    tissues: Volume
    """GM, WM and CSF in 2 mm voxels."""
    contrast: str
    """The weighting that the first scan's intensities show."""
    warnings: list[str]

    @cached_property
    def contrasts(self) -> list[str]:
        return [self.contrast]

    def files(self) -> dict[str, Any]:
        """Not ``outputs``: no user's result is among them, so a run in memory need not keep them."""
        return {
            "head_prior_file": head_prior_file(self.prior),
            "prior_files": tissue_files("anatomy", self.tissues),
            "contrast": self.contrast,
            "warnings": self.warnings,
        }


def load_network() -> None:
    shipped_layers()


@step("Recognising the anatomy")
def predict_anatomy(
    head: Head, channels: Sequence[Scan] | None, transform: Transform, contrast: str = "unknown"
) -> Anatomy:
    """Run the network on each channel, and measure the first one's contrast in the tissues that it found."""
    scan = head.scan
    prior = predict_head(channels or [scan], transform.affine)
    tissues = as_stored(prior.tissues())
    stated = declared_contrast(scan.path) if contrast == "unknown" else contrast
    shown = measure_levels(scan, tissues, head.lesion).shown(stated or name_contrast(scan.path))
    doubt = f"{scan.path.name} is stated to be {stated}, but its contrast is that of {shown}"
    return Anatomy(prior, tissues, shown, [doubt] if stated and stated != shown else [])
