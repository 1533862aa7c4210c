"""The names and sidecars under which a segmentation is published."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, traits

from .. import __version__
from ..core.tissues import MIXEL_NAMES, TISSUES
from ..io._result_names import result_names
from ..io.atlases import read_ranking
from ..io.tables import read_json
from ._base import Stage, StageInputSpec, StageOutputSpec


class _NameResultsInputSpec(StageInputSpec):
    contrasts = traits.List(traits.Str, mandatory=True, desc="each channel's BIDS suffix")
    model_file = File(exists=True, mandatory=True, desc="from SegmentTissues")
    mask_source = traits.Str(mandatory=True, desc="from SkullStrip")
    extra_files = traits.Dict(traits.Str, File(exists=True), usedefault=True, desc="from PartialVolume")
    ranking_file = File(exists=True, desc="from RankAtlases, if there were atlases")


class _NameResultsOutputSpec(StageOutputSpec):
    names = traits.Dict(desc="for Publish")
    sidecars = traits.Dict(desc="for Publish")
    extras = traits.List(File(exists=True), desc="the further classes' maps, in the order of their names")


class NameResults(Stage):
    """The BIDS name and the sidecar of each result."""

    input_spec = _NameResultsInputSpec
    output_spec = _NameResultsOutputSpec

    def _run(self, folder: Path) -> dict[str, Any]:
        contrasts, extras = self.inputs.contrasts, self.inputs.extra_files
        model = read_json(self.inputs.model_file)
        made = {"Software": f"nipype-tissue {__version__}", "Method": model["method"]}
        if self.inputs.ranking_file:
            made["Atlases"] = read_ranking(self.inputs.ranking_file)
        maps = {**made, "Values": model["probseg"]}
        sidecars = {
            "labels": {**made, "Labels": _numbered(TISSUES), "Parameters": model["parameters"]},
            "fractions": maps,
            "mask": {**made, "Type": "Brain", "Origin": self.inputs.mask_source},
            "corrected": {
                **made,
                "SkullStripped": self.inputs.mask_source == "foreground",
                "BiasCorrected": model["parameters"]["bias"],
            },
            "mixel": {**made, "Labels": _numbered(MIXEL_NAMES)},
            "extras": maps,
        }
        return {
            "names": result_names(contrasts, extras),
            "sidecars": sidecars,
            "extras": list(extras.values()),
        }


def _numbered(names: tuple[str, ...]) -> dict[str, str]:
    return {str(number): name for number, name in enumerate(names, 1)}
