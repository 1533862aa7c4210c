"""Write one scan's quality report."""

import os
from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, traits

from ..errors import InputError
from ..io._atomic import write_bytes
from ..io._maps import read_aligned
from ..io.images import read_map
from ..io.tables import read_json
from ..pipeline.report import draw_report
from ._base import Outputs, Stage, StageOutputSpec
from ._results import ResultsInputSpec, read_results

__all__ = ["TissueReport"]


class _TissueReportInputSpec(ResultsInputSpec):
    in_file = File(exists=True, desc="the scan as the user gave it, whose name heads the page")
    title = traits.Str(desc="heads the page in place of the scan's name")
    labels_file = File(exists=True, mandatory=True, desc="1 GM, 2 WM, 3 CSF")
    template_file = File(exists=True, desc="the template, warped to the scan, on any grid")
    model_file = File(exists=True, mandatory=True, desc="the segmentation's JSON record of its fit")
    quality_file = File(exists=True, mandatory=True, desc="the JSON that MeasureTissues writes")
    steps = traits.List(
        traits.Dict, desc='what ran before the segmentation, each as {"text": sentence, "cite": [keys]}'
    )
    provenance = traits.Dict(desc="its Parameters are listed in place of all those in model_file")
    measures = traits.List(traits.Dict, desc="the rows that MeasureHead gives")
    wm_lesion_file = File(exists=True, desc="the share of each voxel that is white-matter lesion")
    unexplained_file = File(exists=True, desc="the region that MeasureTissues warns of, on any grid")
    sections_file = File(exists=True, desc="JSON of the sections on regions, thickness and template space")
    warnings = traits.List(traits.Str, desc="the warnings of every stage, for the verdict")


class _TissueReportOutputSpec(StageOutputSpec):
    out_file = File(exists=True, desc="self-contained HTML report")


class TissueReport(Stage):
    """Show a segmentation on one self-contained page. The same inputs give the same bytes."""

    input_spec = _TissueReportInputSpec
    output_spec = _TissueReportOutputSpec
    title = draw_report.title

    def _run(self, folder: Path) -> Outputs:
        inputs = self.inputs
        results = read_results(inputs)
        model = _read_record(inputs.model_file, "method")
        quality = _read_record(inputs.quality_file, "volumes_ml", "shares", "channels")
        if len(quality["channels"]) != len(results.corrected):
            raise InputError(
                f"{inputs.quality_file} has other channels than corrected_files; give this scan's"
            )
        page = draw_report(
            inputs.title or Path(inputs.in_file or inputs.corrected_files[0]).name,
            results,
            labels=read_aligned(inputs.labels_file, results.mask),
            template=read_map(inputs.template_file) if inputs.template_file else None,
            model=model,
            quality=quality,
            parameters=(inputs.provenance or {}).get("Parameters"),
            steps=inputs.steps or (),
            warnings=[self._without_folders(warning) for warning in inputs.warnings or ()],
            unexplained=read_map(inputs.unexplained_file) if inputs.unexplained_file else None,
            head_measures=inputs.measures or (),
            wm_lesions=read_aligned(inputs.wm_lesion_file, results.mask) if inputs.wm_lesion_file else None,
            measures=_read_record(inputs.sections_file, "sections", "steps")
            if inputs.sections_file
            else None,
        )
        return {"out_file": str(write_bytes(folder / "report.html", page))}

    def _without_folders(self, text: str) -> str:
        """Inputs by name alone: a page gets shared, and should not change with the work folder."""
        inputs = self.inputs
        for path in (inputs.in_file, inputs.mask_file, inputs.lesion_file, *inputs.corrected_files):
            if path and os.sep in path:
                text = text.replace(path, Path(path).name)
        return text


def _read_record(path: str, *keys: str) -> dict[str, Any]:
    record = read_json(path)
    if not (isinstance(record, dict) and record.keys() >= set(keys)):
        raise InputError(
            f"{path} is not a JSON object with {', '.join(keys)}; give the file that its stage wrote"
        )
    return record
