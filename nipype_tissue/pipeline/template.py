"""The head's pose, and for the methods that take the template's priors, a warp."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._progress import step
from ..core.registration import Transform
from ..core.stripping.template import Alignment, align_template, find_pose, warp_template
from ..core.volume import Volume
from ..io.atlases.template import read_template_map, shared_template
from ..io.files.names import declared_contrast, name_contrast
from ..io.results.contents import as_stored, tissue_files, volume_file
from ..io.transforms.alignments import alignment_file
from .head import Head
from .strip import BrainMask

_FULL_COVERAGE = 0.9
_FURTHEST_TURN_DEGREES = 65


@dataclass(frozen=True, eq=False)
class TemplateFit:
    """The template is laid over the scan only for a step that asks for it."""

    alignment: Alignment
    extra_maps: Sequence[str]
    warnings: list[str]

    @property
    def transform(self) -> Transform:
        """Takes the scan's points to the template's."""
        return self.alignment.transform

    @cached_property
    def tissues(self) -> Volume:
        """A stack of the GM, WM and CSF probabilities."""
        return self._laid_over(shared_template().tissues)

    @property
    def t1w(self) -> Volume:
        return self._laid_over(shared_template().t1w)

    def files(self) -> dict[str, Any]:
        """Not ``outputs``: no user's result is among them, so a run in memory need not make them."""

        def file(name: str, volume: Volume) -> Any:
            return volume_file(f"template_{name}", self._laid_over(volume))

        template, fit = shared_template(), self.alignment
        return {
            "prior_files": (priors := tissue_files("template", self.tissues)),
            "fitting_prior_files": [] if fit.failed else priors,
            "template_file": file("T1w", template.t1w),
            "template_mask_file": file("mask", template.brain),
            "csf_depth_file": file("csf_depth", template.csf_depth),
            "extra_files": [file(name, read_template_map(name)) for name in dict.fromkeys(self.extra_maps)],
            "alignment_file": alignment_file(self.transform),
            "contrast": fit.contrast,
            "quality": fit.quality,
            "warnings": self.warnings,
        }

    def _laid_over(self, volume: Volume) -> Volume:
        """In the scan's space, on a 2 mm grid that covers the brain and 20 mm around it."""
        return as_stored(self.alignment.warp(volume))


def load_template() -> None:
    shared_template()


@step("Aligning to the template")
def register_template(
    head: Head, contrast: str = "unknown", extra_maps: Sequence[str] = (), warp: bool = True
) -> TemplateFit:
    """Register the ICBM 2009c template to the head, or its brain to a masked or stripped one."""
    scan, template = head.scan, shared_template()
    mask = head.mask.data if head.mask else head.foreground if head.stripped else None
    stated = declared_contrast(scan.path) if contrast == "unknown" else contrast
    named = stated or name_contrast(scan.path)
    if warp:
        fit = align_template(scan, template, contrast=named, mask=mask, lesion=head.lesion)
    else:
        # The network reads the pose, and what it finds must not change when that is given back as a mask.
        fit = find_pose(scan, template, named, mask, None)
    return TemplateFit(
        fit, extra_maps, scan.warnings + _doubts(scan.path.name, fit, stated if warp else None)
    )


@step("Warping the template")
def warp_to_brain(
    head: Head, pose: Transform, mask: BrainMask, contrast: str, extra_maps: Sequence[str] = ()
) -> TemplateFit:
    """Go on from a pose, whose doubts have been told, to a warp."""
    fit = warp_template(head.scan, shared_template(), pose, mask.data, contrast, head.lesion)
    return TemplateFit(fit, extra_maps, [])


def _doubts(name: str, fit: Alignment, stated: str | None) -> list[str]:
    if fit.failed:
        return [
            f"the registration of the template to {name} failed, so the mask "
            "and tissues may be wrong; check that it is an anatomical scan of a human head and that its "
            "voxel size is right"
        ]
    doubts = []
    if stated and stated != fit.contrast:
        doubts.append(f"{name} is stated to be {stated}, but its contrast is that of {fit.contrast}")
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
