"""The thickness of the cerebral cortex."""

from dataclasses import replace
from pathlib import Path

from nipype.interfaces.base import File, traits

from ..core.tissues import WM
from ..core.volume import Array
from ..io.images.maps import as_fractions, check_aligned, read_aligned, read_fractions
from ..io.images.scans import Scan, read_labels
from ..pipeline.regions import Cortex
from ..pipeline.thickness import find_thickness
from ._base import Outputs
from ._notes import BackgroundInputSpec, StageWithNotes
from .measures import FractionsInputSpec, TablesOutputSpec, files_by_name


class _MeasureThicknessInputSpec(FractionsInputSpec, BackgroundInputSpec):
    cortex_file = File(exists=True, mandatory=True, desc="the cerebral cortex's share of each voxel")
    cortex_mask_file = File(exists=True, desc="the voxels of cortex; by default those that are mostly cortex")
    region_files = files_by_name("from LabelRegions, for a mean in each region")
    region_tables = traits.Dict(traits.Str, traits.List(traits.Dict), desc="from LabelRegions")


class _MeasureThicknessOutputSpec(TablesOutputSpec):
    thickness_file = File(exists=True, desc="mm, in the cerebral cortex")
    mean_thickness = traits.Float(desc="mm, over the surface of the white matter")


class MeasureThickness(StageWithNotes):
    """Measure the cerebral cortex's thickness from its fractions, and add it to the regions' tables."""

    input_spec = _MeasureThicknessInputSpec
    output_spec = _MeasureThicknessOutputSpec
    title = find_thickness.title

    def _run(self, folder: Path) -> Outputs:
        inputs = self.inputs
        white = read_fractions([inputs.fraction_files[WM]])
        white = replace(white, data=white.data[0])
        share = as_fractions(inputs.cortex_file, read_aligned(inputs.cortex_file, white))
        mask = read_aligned(inputs.cortex_mask_file, white) > 0 if inputs.cortex_mask_file else share >= 0.5
        labels = _read_label_sets(inputs.region_files or {}, white)
        tables = {name: rows for name, rows in (inputs.region_tables or {}).items() if name in labels}
        return find_thickness(white, Cortex(share, mask), labels, tables)


def _read_label_sets(paths: dict[str, str], like: Scan) -> dict[str, Array]:
    """The label image of each set of regions."""
    images = {name: read_labels(path) for name, path in paths.items()}
    for image in images.values():
        check_aligned(image, like)
    return {name: image.data for name, image in images.items()}
