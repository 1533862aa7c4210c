"""The last step for a scan of a study: say that it is finished, and from what."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, traits

from ..io._label_tables import label_table
from ..io._provenance import record_stem, write_record
from ..io._publishing import find_leftovers, leftover_warning, publish
from ..io._results import OCCASIONAL_RESULTS
from ..io.tables import read_json
from ._base import Stage, StageInputSpec, StageOutputSpec


class _RecordResultsInputSpec(StageInputSpec):
    record_file = File(mandatory=True, hash_files=False, desc="absolute path of the record to write")
    entries = traits.Dict(traits.Str, mandatory=True, desc="the settings and the inputs' checksums")
    result_files = traits.List(File(exists=True), mandatory=True, hash_files=False, desc="from Publish")
    quality_file = File(exists=True, mandatory=True, desc="from MeasureTissues")
    warnings = traits.List(traits.Str, usedefault=True, desc="every stage's doubts")


class RecordResults(Stage):
    """Add the label tables that BIDS asks for, then the record that later runs and the group level read."""

    input_spec = _RecordResultsInputSpec
    output_spec = StageOutputSpec
    _always_run = True  # The output folder is outside the cache.

    def _run(self, folder: Path) -> dict[str, Any]:
        inputs = self.inputs
        results = list(map(Path, inputs.result_files))
        # Not at the top of the study: there, dseg.tsv would apply as well, which BIDS forbids.
        tables = {
            sidecar.with_suffix(".tsv"): label_table(labels)
            for sidecar in results
            if sidecar.match("*_desc-*_dseg.json") and (labels := read_json(sidecar).get("Labels"))
        }
        if tables:
            publish(tables)
        warnings = list(dict.fromkeys([*inputs.entries.get("Warnings", []), *inputs.warnings]))
        entries = {**inputs.entries, "Warnings": warnings, "Quality": read_json(inputs.quality_file)}
        record, outputs = Path(inputs.record_file), list({*results, *tables})
        changed = write_record(record, entries, outputs)
        others = find_leftovers(record.parent, record_stem(record), OCCASIONAL_RESULTS, outputs)
        return {"warnings": list(map(leftover_warning, sorted({*changed, *others})))}
