"""Tissue fractions and labels from a fitted model."""

from dataclasses import dataclass, replace
from typing import Any

from .._progress import step
from ..core.partial_volume import estimate_fractions
from ..core.segmentation import TissueFit
from ..core.tissues import TISSUES, WM
from ..core.volume import Array
from ..io.images.scans import Scan
from ..io.results.contents import image_file


@dataclass(frozen=True, eq=False)
class Tissues:
    """Maps on the grid of ``like``, zero outside the mask."""

    like: Scan
    fractions: Array
    """(tissue, i, j, k): GM, WM and CSF."""
    labels: Array
    mixels: Array | None
    extras: dict[str, Array]
    """The map of each further class, by name."""
    lesions: Array | None = None
    """The part of the WM fraction that is lesion, if the method looks for lesions."""

    @property
    def maps(self) -> dict[str, Array]:
        return dict(zip(TISSUES, self.fractions, strict=True)) | dict(sorted(self.extras.items()))

    @property
    def stack(self) -> Scan:
        return replace(self.like, data=self.fractions)

    @property
    def white(self) -> Scan:
        return replace(self.like, data=self.fractions[WM])

    def outputs(self) -> dict[str, Any]:
        files = {name: image_file(name, data, self.like) for name, data in self.maps.items()}
        return {
            "fraction_files": [files[tissue] for tissue in TISSUES],
            "labels_file": image_file("dseg", self.labels, self.like),
            "mixel_file": None if self.mixels is None else image_file("mixel", self.mixels, self.like),
            "wm_lesion_file": None if self.lesions is None else image_file("lesion", self.lesions, self.like),
            "extra_files": {name: files[name] for name in self.extras},
        }


@step("Estimating partial volumes")
def find_fractions(fit: TissueFit, like: Scan) -> Tissues:
    """How much of each voxel each tissue fills."""
    maps = estimate_fractions(fit)
    return Tissues(like, maps.fractions, maps.labels, maps.mixels, maps.extras, maps.lesions)
