"""The brain mask."""

from dataclasses import dataclass
from typing import Any

from .._progress import step
from ..core.head.masks import brain_mask
from ..core.head.prior import HeadPrior
from ..core.volume import Array
from ..errors import InputError
from ..io.files.names import name_contrast
from ..io.images.scans import Scan
from ..io.results.contents import image_file
from .head import Head

_PLAUSIBLE_ML = (800, 2300)


@dataclass(frozen=True, eq=False)
class BrainMask:
    data: Array
    """The brain and the CSF around it, on the grid of ``like``."""
    like: Scan
    source: str
    """``template`` for the network's, ``foreground``, ``given``, ``atlases`` or ``morphology``."""
    warnings: list[str]

    def outputs(self) -> dict[str, Any]:
        return {"mask_file": image_file("brain_mask", self.data, self.like), "mask_source": self.source}


@step("Finding the brain")
def strip_skull(head: Head, prior: HeadPrior | None, skull_strip: str = "auto") -> BrainMask:
    """The network's mask, unless one was given or the scan needs none."""
    scan, warnings = head.scan, []
    if head.mask:
        source, mask, warnings = "given", head.mask.data, head.mask.warnings
    elif skull_strip != "force" and (head.stripped or skull_strip == "skip"):
        source, mask = "foreground", head.foreground
        if not head.stripped:
            warnings.append(f"skull stripping was skipped, but {scan.path.name} looks like a whole head")
    else:
        assert prior
        source, mask = "template", brain_mask(prior, scan.grid, head.lesion.data if head.lesion else None)
    if not mask.any():
        raise InputError(f"no brain was found in {scan.path.name}; check the scan, or give a mask")
    return BrainMask(mask, scan, source, warnings)


@step("Finding the brain")
def strip_by_morphology(head: Head, contrast: str = "unknown", force: bool = False) -> BrainMask:
    """Skull stripping by EM and mathematical morphology (Dugas-Phocion et al. 2004)."""
    from ..core.stripping.morphological import morphological_mask  # It imports the whole EM engine.

    scan = head.scan
    stated = name_contrast(scan.path) if contrast == "unknown" else contrast
    mask = head.foreground if not force and head.stripped else morphological_mask(scan, stated).data
    volume = mask.sum() * scan.grid.voxel_ml
    if not volume:
        raise InputError(f"no brain was found in {scan.path}; check the scan, or strip with the template")
    warnings = list(scan.warnings)
    if not _PLAUSIBLE_ML[0] < volume < _PLAUSIBLE_ML[1]:
        warnings.append(
            f"the mask of {scan.path.name} holds {volume:.0f} mL, unlike an adult's; check it by eye"
        )
    return BrainMask(mask, scan, "morphology", warnings)
