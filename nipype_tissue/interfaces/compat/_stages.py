"""The default pipeline's stages, run one after another inside a single interface."""

from collections.abc import Mapping, Sequence
from typing import Any

from ...methods import get_method
from ..denoising import Denoise
from ..initialisation import InitialiseTissues
from ..segmentation import SegmentTissues
from ..stripping import SkullStrip
from ._base import Scratch


def strip(scratch: Scratch, in_file: str, template: Any) -> str:
    """The mask's file, from the outputs of RegisterTemplate."""
    maps = {name: getattr(template, name) for name in ("prior_files", "template_mask_file", "csf_depth_file")}
    return scratch.run(SkullStrip(in_file=in_file, **maps)).mask_file


def classify(
    scratch: Scratch, in_files: Sequence[str], mask_file: str, template: Any, parameters: Mapping[str, Any]
) -> Any:
    """The outputs of SegmentTissues for the default method, from those of RegisterTemplate."""
    method = get_method("auto", **parameters)
    denoised = scratch.run(Denoise(in_files=in_files, mask_file=mask_file)).out_files
    first = scratch.run(
        InitialiseTissues(
            in_files=denoised,
            mask_file=mask_file,
            prior_files=[] if method.atlas == "none" else template.prior_files,
            contrasts=[template.contrast],
            strategy=method.initialisation,
            flatten=method.bias,
        )
    )
    return scratch.run(
        SegmentTissues(
            in_files=in_files,
            mask_file=mask_file,
            denoised_files=denoised,
            labels_file=first.labels_file,
            prior_files=first.prior_files,
            nuclei_files=template.extra_files,
            parameters=parameters,
        )
    )
