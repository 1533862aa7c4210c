"""What a run's channels are, and the sentences that say what was done to them."""

from pathlib import Path

from nipype.interfaces.base import File, InputMultiObject, traits

from ..io.atlases.folders import read_ranking
from ..io.tables.text import read_json
from ..pipeline.describe import describe_run
from ._base import Outputs, Stage, StageInputSpec, StageOutputSpec


class _DescribeRunInputSpec(StageInputSpec):
    in_files = InputMultiObject(File(exists=True), mandatory=True, desc="the channels, for their names")
    contrasts = traits.List(traits.Str, desc="each channel's weighting as the user stated it")
    measured_contrast = traits.Str(mandatory=True, desc="the first channel's, from RegisterTemplate")
    model_file = File(exists=True, mandatory=True, desc="from SegmentTissues")
    mask_source = traits.Str(mandatory=True, desc="from SkullStrip")
    aligned = traits.Bool(False, usedefault=True, desc="from ReadChannels")
    ranking_file = File(exists=True, desc="from RankAtlases, if there were atlases")
    fused = traits.Bool(False, usedefault=True, desc="whether their tissues were fused")


class _DescribeRunOutputSpec(StageOutputSpec):
    contrasts = traits.List(traits.Str, desc="each channel's weighting: as stated, or else as measured")
    steps = traits.List(traits.Dict, desc="the sentences of the methods paragraph before the classification")
    provenance = traits.Dict(desc="for the sidecars")


class DescribeRun(Stage):
    """Settle what each channel is called, and say what ran."""

    input_spec = _DescribeRunInputSpec
    output_spec = _DescribeRunOutputSpec
    title = "Describing the run"

    def _run(self, folder: Path) -> Outputs:
        inputs = self.inputs
        return describe_run(
            inputs.in_files,
            read_json(inputs.model_file),
            contrasts=inputs.contrasts or [],
            measured_contrast=inputs.measured_contrast,
            mask_source=inputs.mask_source,
            aligned=inputs.aligned,
            atlases=read_ranking(inputs.ranking_file) if inputs.ranking_file else {},
            fused=inputs.fused,
        )
