"""Draw the optional measures' part of a scan's report."""

from pathlib import Path

from nipype.interfaces.base import File, InputMultiObject, traits

from ..io._contents import json_file
from ..io._maps import read_aligned
from ..io.images import read_map
from ..pipeline.measures_report import draw_measures
from ._base import Outputs, Stage, StageInputSpec, StageOutputSpec
from .measures import read_label_sets


class _DrawMeasuresInputSpec(StageInputSpec):
    corrected_files = InputMultiObject(File(exists=True), mandatory=True, desc="the first one is shown")
    mask_file = File(exists=True, mandatory=True, desc="brain mask")
    agreement = traits.Float(mandatory=True, desc="from WarpToTemplate")
    region_files = traits.Dict(traits.Str, File(exists=True), desc="from LabelRegions")
    region_tables = traits.Dict(traits.Str, traits.List(traits.Dict), desc="from it or from MeasureThickness")
    thickness_file = File(exists=True, desc="from MeasureThickness")
    mean_thickness = traits.Float(desc="from MeasureThickness")
    space_corrected_files = traits.Dict(traits.Str, File(exists=True), desc="from ResampleToTemplate")


class _DrawMeasuresOutputSpec(StageOutputSpec):
    sections_file = File(exists=True, desc="JSON for TissueReport")


class DrawMeasures(Stage):
    """Draw the regions, the thickness and the fit to the template."""

    input_spec = _DrawMeasuresInputSpec
    output_spec = _DrawMeasuresOutputSpec
    title = "Drawing the measures"

    def _run(self, folder: Path) -> Outputs:
        inputs = self.inputs
        scan, warped = (
            read_map(inputs.corrected_files[0]),
            list((inputs.space_corrected_files or {}).values()),
        )
        drawn = draw_measures(
            scan,
            read_aligned(inputs.mask_file, scan) > 0,
            labels=read_label_sets(inputs.region_files or {}, scan),
            tables=inputs.region_tables or {},
            thickness=read_aligned(inputs.thickness_file, scan) if inputs.thickness_file else None,
            mean_thickness=inputs.mean_thickness or None,
            warped=read_map(warped[0]) if warped else None,
            agreement=inputs.agreement,
        )
        return {"sections_file": json_file("sections", drawn)}
