"""The last step for a scan of a study: say that it is finished, and from what."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, traits

from ..io.bids.provenance import record_results
from ..io.tables.text import read_json
from ..pipeline.plan import OCCASIONAL_RESULTS
from ._base import Stage, StageInputSpec, StageOutputSpec


class _RecordResultsInputSpec(StageInputSpec):
    record_file = File(mandatory=True, hash_files=False, desc="absolute path of the record to write")
    entries = traits.Dict(traits.Str, mandatory=True, desc="the settings and the inputs' checksums")
    result_files = traits.List(File(exists=True), mandatory=True, hash_files=False, desc="from Publish")
    quality_file = File(exists=True, mandatory=True, desc="from MeasureTissues")
    warnings = traits.List(traits.Str, usedefault=True, desc="every stage's doubts")


class RecordResults(Stage):
    """Add the label tables that BIDS asks for, then the record that later runs and the group level read."""

    title = "Recording the run"
    input_spec = _RecordResultsInputSpec
    output_spec = StageOutputSpec
    _always_run = True  # The output folder is outside the cache.

    def _run(self, folder: Path) -> dict[str, Any]:
        inputs = self.inputs
        results, quality = map(Path, inputs.result_files), read_json(inputs.quality_file)
        leftovers = record_results(
            Path(inputs.record_file), inputs.entries, results, quality, inputs.warnings, OCCASIONAL_RESULTS
        )
        return {"warnings": leftovers}
