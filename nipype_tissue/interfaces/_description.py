"""What a run's channels are, and the sentences that say what was done to them."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, InputMultiObject, traits

from ..core.segmentation._summary import likeliest_contrast
from ..io.atlases import read_ranking
from ..io.names import name_contrast
from ..io.tables import read_json
from ._base import Stage, StageInputSpec, StageOutputSpec

_MASK_STEPS = {
    "template": "The brain mask was taken from the registered template and refined on the image.",
    "foreground": "All of the image but its background was taken as brain.",
    "given": "A brain mask was supplied.",
    "atlases": "The brain mask was the majority vote of the registered atlases' masks.",
}
_FUSIONS = {
    "vote": ("majority vote", []),
    "patch": ("a probabilistic patch-based model", ["bai2013"]),
    "joint": ("joint label fusion", ["wang2013"]),
}


class _DescribeRunInputSpec(StageInputSpec):
    in_files = InputMultiObject(File(exists=True), mandatory=True, desc="the channels, for their names")
    contrasts = traits.List(traits.Str, desc="each channel's weighting as the user stated it")
    measured_contrast = traits.Str(mandatory=True, desc="the first channel's, from RegisterTemplate")
    model_file = File(exists=True, mandatory=True, desc="from SegmentTissues")
    mask_source = traits.Str(mandatory=True, desc="from SkullStrip")
    aligned = traits.Bool(False, usedefault=True, desc="from ReadChannels")
    ranking_file = File(exists=True, desc="from RankAtlases, if there were atlases")
    fusion = traits.Enum("none", *_FUSIONS, usedefault=True, desc="how their tissues were fused")


class _DescribeRunOutputSpec(StageOutputSpec):
    contrasts = traits.List(traits.Str, desc="each channel's weighting: as stated, or else as measured")
    steps = traits.List(traits.Dict, desc="the sentences of the methods paragraph before the classification")


class DescribeRun(Stage):
    """Settle what each channel is called, and say what ran."""

    input_spec = _DescribeRunInputSpec
    output_spec = _DescribeRunOutputSpec

    def _run(self, folder: Path) -> dict[str, Any]:
        inputs = self.inputs
        model = read_json(inputs.model_file)
        statuses = list(read_ranking(inputs.ranking_file).values()) if inputs.ranking_file else []
        registered = len(statuses) - statuses.count("failed")
        means = list(zip(*model["means"].values(), strict=True))
        measured = [inputs.measured_contrast, *map(likeliest_contrast, means[1:])]
        stated = inputs.contrasts or [name_contrast(path) for path in inputs.in_files]
        # RegisterTemplate has checked the first. T1w alone is told from the rest surely enough to warn.
        warnings = [
            f"{Path(path).name} is stated to be {said}, but its contrast is that of {seen}"
            for path, said, seen in list(zip(inputs.in_files, stated, measured, strict=True))[1:]
            if said and said != seen and "T1w" in (said, seen)
        ]
        steps = [
            (inputs.aligned, "The channels were rigidly aligned by mutual information.", []),
            (
                True,
                "The ICBM 2009c template was registered to the scan with diffeomorphic demons.",
                ["fonov2011", "vercauteren2009"],
            ),
            (bool(statuses), f"Of {len(statuses)} atlases, {registered} were registered to the scan.", []),
            (True, _MASK_STEPS[inputs.mask_source], []),
        ]
        if inputs.fusion != "none":
            way, cite = _FUSIONS[inputs.fusion]
            use = "decide the labels" if model["parameters"]["follow_atlases"] else "serve as priors"
            count = statuses.count("selected")
            steps.append((True, f"The tissues of {count} atlases were fused, to {use}, by {way}.", cite))
        elif statuses and inputs.mask_source != "atlases":
            warnings.append(
                "the atlases had no effect: the scan needed no mask from them, and either they have no "
                "labels or the method uses none"
            )
        return {
            "contrasts": [said or seen for said, seen in zip(stated, measured, strict=True)],
            "steps": [{"text": text, "cite": cite} for ran, text, cite in steps if ran],
            "warnings": warnings,
        }
