"""The one registration to the template, which serves both the brain mask and the tissue priors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._progress import step
from ..core.registration import Transform
from ..core.stripping import Alignment, align_template
from ..core.volume import Volume
from ..io._alignments import alignment_file
from ..io._contents import as_stored, tissue_files, volume_file
from ..io.names import declared_contrast, name_contrast
from ..io.template import read_template, read_template_map
from .head import Head

__all__: list[str] = []

_CLEAR_MATCH = 0.4  # any brain-shaped blob reaches nearly this; real heads start at about 0.45
_FULL_COVERAGE = 0.9
_FURTHEST_TURN_DEGREES = 65


@dataclass(frozen=True, eq=False)
class TemplateMaps:
    """The template in the scan's space, on a 2 mm grid that covers the brain and 20 mm around it."""

    tissues: Volume
    """A stack of the GM, WM and CSF probabilities."""
    brain: Volume
    csf_depth: Volume


@dataclass(frozen=True, eq=False)
class TemplateFit:
    transform: Transform
    """Takes the scan's points to the template's."""
    maps: TemplateMaps
    t1w: Volume
    extras: dict[str, Volume]
    contrast: str
    """The weighting that the scan's intensities show."""
    quality: float
    warnings: list[str]

    failed: bool = False

    @property
    def alignment(self) -> Transform | None:
        """The transform, if the match is clear enough for anatomy to overrule the intensities."""
        return self.transform if self.quality >= _CLEAR_MATCH else None

    def outputs(self) -> dict[str, Any]:
        def file(name: str, volume: Volume) -> Any:
            return volume_file(f"template_{name}", volume)

        return {
            "prior_files": (priors := tissue_files("template", self.maps.tissues)),
            "fitting_prior_files": [] if self.failed else priors,
            "template_file": file("T1w", self.t1w),
            "template_mask_file": file("mask", self.maps.brain),
            "csf_depth_file": file("csf_depth", self.maps.csf_depth),
            "extra_files": [file(name, volume) for name, volume in self.extras.items()],
            "alignment_file": alignment_file(self.alignment) if self.alignment else None,
            "contrast": self.contrast,
            "quality": self.quality,
        }


@step("Aligning to the template")
def register_template(head: Head, contrast: str = "unknown", extra_maps: Sequence[str] = ()) -> TemplateFit:
    """Register the ICBM 2009c template to the head, or its brain to a masked or stripped one."""
    scan = head.scan
    mask = head.mask.data if head.mask else head.foreground if head.stripped else None
    stated = declared_contrast(scan.path) if contrast == "unknown" else contrast
    template = read_template()
    extras = {name: read_template_map(name) for name in extra_maps}
    fit = align_template(
        scan, template, contrast=stated or name_contrast(scan.path), mask=mask, lesion=head.lesion
    )

    def warp(volume: Volume) -> Volume:
        return as_stored(fit.warp(volume))

    return TemplateFit(
        fit.transform,
        TemplateMaps(warp(template.tissues), warp(template.brain), warp(template.csf_depth)),
        warp(template.t1w),
        {name: warp(volume) for name, volume in extras.items()},
        fit.contrast,
        fit.quality,
        scan.warnings + _doubts(scan.path.name, fit, stated),
        fit.failed,
    )


def _doubts(name: str, fit: Alignment, stated: str | None) -> list[str]:
    if fit.failed:
        return [
            f"the registration of the template to {name} failed, so the mask "
            "and tissues may be wrong; check that it is an anatomical scan of a human head and that its "
            "voxel size is right"
        ]
    doubts = []
    if fit.quality < _CLEAR_MATCH:
        doubts.append(
            f"the template matches {name} only doubtfully, so anatomy neither guided the tissues nor checked "
            "them; check that it is an anatomical scan of a whole adult brain, and look at the outlines"
        )
    if stated and stated != fit.contrast:
        doubts.append(
            f"{name} is stated to be {stated}, but its contrast is that of {fit.contrast}, which was used"
        )
    if fit.coverage < _FULL_COVERAGE:
        doubts.append(f"about {1 - fit.coverage:.0%} of the brain lies outside the field of view of {name}")
    if pose := _wrong_pose(fit.transform):
        doubts.append(
            f"by its header, the head in {name} lies {pose}; the orientation is probably wrong, so left and "
            "right may be swapped too: convert the original scan again"
        )
    return doubts


def _wrong_pose(transform: Transform) -> str | None:
    """How the head lies, if one of its axes is further from the header's than a person can turn it."""
    axes = transform.affine[:3, :3]
    _, forward, up = cosines = axes.diagonal() / np.linalg.norm(axes, axis=1)
    if cosines.min() > math.cos(math.radians(_FURTHEST_TURN_DEGREES)):
        return None
    return (
        "upside down" if up < -0.5 else "back to front" if forward < -0.5 else "turned by about a right angle"
    )
