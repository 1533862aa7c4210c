"""The one registration to the template, which serves both the brain mask and the tissue priors."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, isdefined, traits

from ..core.stripping import Alignment, align_template, foreground, is_stripped
from ..core.tissues import TISSUES
from ..core.volume import Volume
from ..io.images import read_mask, read_scan, write_volume
from ..io.names import name_contrast
from ..io.template import read_template, read_template_map
from ..io.transforms import write_transform
from ..methods import CONTRASTS
from ._base import Stage, StageInputSpec, StageOutputSpec

__all__ = ["RegisterTemplate"]

_FULL_COVERAGE = 0.9


class _RegisterTemplateInputSpec(StageInputSpec):
    in_file = File(exists=True, mandatory=True, desc="a head or a stripped brain")
    contrast = traits.Enum(
        "unknown",
        *CONTRASTS,
        usedefault=True,
        desc="the scan's weighting; if unknown, that of its name, if any",
    )
    mask_file = File(exists=True, desc="a brain mask; with it, brain is registered to brain")
    lesion_file = File(exists=True, desc="voxels to keep out of the registration")
    extra_maps = traits.List(
        traits.Str, usedefault=True, desc="further images of the template to warp, by name, such as 2mm_T2w"
    )


class _RegisterTemplateOutputSpec(StageOutputSpec):
    transforms = traits.List(File(exists=True), desc="ITK files that bring the template onto the scan")
    prior_files = traits.List(
        File(exists=True), desc="the GM, WM and CSF probabilities on a 2 mm grid over the brain"
    )
    template_file = File(exists=True, desc="the template's T1w on that grid")
    template_mask_file = File(exists=True, desc="the template's brain mask on that grid, from 0 to 1")
    csf_depth_file = File(exists=True, desc="the usual mm of CSF over the nearest cortex, on that grid")
    extra_files = traits.List(File(exists=True), desc="the extra maps on that grid")
    contrast = traits.Enum(*CONTRASTS, desc="the weighting that the scan's intensities show")
    quality = traits.Float(desc="local correlation of scan and template in the brain, at most 1")


class RegisterTemplate(Stage):
    """Register the ICBM 2009c template to a scan, and measure the scan's contrast.

    The warped maps lie in the scan's space, on a grid that covers the brain and 20 mm around it.
    """

    input_spec = _RegisterTemplateInputSpec
    output_spec = _RegisterTemplateOutputSpec

    def _run(self, folder: Path) -> dict[str, Any]:
        inputs = self.inputs
        scan = read_scan(inputs.in_file)
        warnings = list(scan.warnings)
        mask = lesion = None
        if isdefined(inputs.mask_file):
            mask = read_mask(inputs.mask_file, scan).data
        elif is_stripped(scan):
            mask = foreground(scan)
        if isdefined(inputs.lesion_file):
            lesion = read_mask(inputs.lesion_file, scan, allow_empty=True)
        stated = name_contrast(scan.path) if inputs.contrast == "unknown" else inputs.contrast
        template = read_template()
        extras = {name: read_template_map(name) for name in inputs.extra_maps}
        fit = align_template(scan, template, contrast=stated, mask=mask, lesion=lesion)

        def warp(name: str, volume: Volume) -> str:
            return str(write_volume(folder / f"template_{name}.nii", fit.warp(volume)))

        tissues = map(template.tissues.with_data, template.tissues.data)
        return {
            "transforms": [str(path) for path in write_transform(folder / "template", fit.transform)],
            "prior_files": [warp(name, prior) for name, prior in zip(TISSUES, tissues, strict=True)],
            "template_file": warp("T1w", template.t1w),
            "template_mask_file": warp("mask", template.brain),
            "csf_depth_file": warp("csf_depth", template.csf_depth),
            "extra_files": [warp(name, volume) for name, volume in extras.items()],
            "contrast": fit.contrast,
            "quality": fit.quality,
            "warnings": warnings + _doubts(scan.path.name, fit, stated),
        }


def _doubts(name: str, fit: Alignment, stated: str | None) -> list[str]:
    if fit.failed:
        return [
            f"the registration of the template to {name} failed, so the mask "
            "and tissues may be wrong; check that it shows a human head and that its voxel size is right"
        ]
    doubts = []
    if stated and stated != fit.contrast:
        doubts.append(
            f"{name} is stated to be {stated}, but its contrast is that of {fit.contrast}, which was used"
        )
    if fit.coverage < _FULL_COVERAGE:
        doubts.append(f"about {1 - fit.coverage:.0%} of the brain lies outside the field of view of {name}")
    return doubts
