"""Write one scan's quality report."""

import os
from pathlib import Path

from nipype.interfaces.base import File, traits

from ..errors import InputError
from ..io.files.atomic import write_bytes
from ..io.images.maps import read_aligned
from ..io.images.scans import read_map
from ..pipeline.report import draw_report
from ._base import Outputs, Stage, StageOutputSpec
from ._notes import TakesNotesInputSpec, read_notes, read_record
from ._results import ResultsInputSpec, read_results


class _TissueReportInputSpec(ResultsInputSpec, TakesNotesInputSpec):
    in_file = File(exists=True, desc="the scan as the user gave it, whose name heads the page")
    title = traits.Str(desc="heads the page in place of the scan's name")
    labels_file = File(exists=True, mandatory=True, desc="1 GM, 2 WM, 3 CSF")
    template_file = File(exists=True, desc="the template, aligned to the scan, on any grid")
    model_file = File(exists=True, mandatory=True, desc="the segmentation's JSON record of its fit")
    quality_file = File(exists=True, mandatory=True, desc="the JSON that MeasureTissues writes")
    steps = traits.List(
        traits.Dict, desc='what ran before the segmentation, each as {"text": sentence, "cite": [keys]}'
    )
    provenance = traits.Dict(desc="its Parameters are listed in place of all those in model_file")
    measures = traits.List(traits.Dict, desc="the rows that MeasureHead gives")
    wm_lesion_file = File(exists=True, desc="the share of each voxel that is white-matter lesion")
    unexplained_file = File(exists=True, desc="the region that MeasureTissues warns of, on any grid")
    intracranial_file = File(exists=True, desc="from MeasureHead; it is outlined beside the brain mask")
    sections_file = File(exists=True, desc="one more of the notes_files")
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
        model = read_record(inputs.model_file, "method")
        quality = read_record(inputs.quality_file, "volumes_ml", "shares", "channels")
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
            intracranial=read_aligned(inputs.intracranial_file, results.mask) > 0
            if inputs.intracranial_file
            else None,
            head_measures=inputs.measures or (),
            wm_lesions=read_aligned(inputs.wm_lesion_file, results.mask) if inputs.wm_lesion_file else None,
            notes=read_notes(filter(None, [*(inputs.notes_files or ()), inputs.sections_file])),
        )
        return {"out_file": str(write_bytes(folder / "report.html", page))}

    def _without_folders(self, text: str) -> str:
        """Inputs by name alone: a page gets shared, and should not change with the work folder."""
        inputs = self.inputs
        for path in (inputs.in_file, inputs.mask_file, inputs.lesion_file, *inputs.corrected_files):
            if path and os.sep in path:
                text = text.replace(path, Path(path).name)
        return text
