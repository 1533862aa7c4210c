"""The fine warp to the template, and the measures that follow from it."""

from dataclasses import replace
from pathlib import Path

from nipype.interfaces.base import File, InputMultiObject, traits

from ..core._threads import map_threads
from ..core.tissues import WM
from ..core.volume import Array, stack
from ..io._maps import as_fractions, check_aligned, read_aligned
from ..io._region_atlas import atlas_table, read_region_atlas
from ..io._spaces import FULL_SIZE, TEMPLATE, parse_spaces
from ..io._warps import read_warp
from ..io.images import Scan, read_labels, read_map, read_mask
from ..io.transforms import read_transform
from ..pipeline.normalise import warp_to_template
from ..pipeline.regions import Cortex, find_regions
from ..pipeline.template_space import to_template_space
from ..pipeline.thickness import find_thickness
from ._base import Outputs, Stage, StageInputSpec, StageOutputSpec

__all__ = ["LabelRegions", "MeasureThickness", "ResampleToTemplate", "WarpToTemplate"]


def _files_by_name(desc: str) -> traits.Dict:
    return traits.Dict(traits.Str, File(exists=True), desc=desc)


def _read_fractions(paths: list[str]) -> Scan:
    maps = map_threads(read_map, paths)
    for image in maps:
        check_aligned(image, maps[0])
        as_fractions(image.path, image.data)
    return replace(maps[0], data=stack(maps).data)


def read_label_sets(paths: dict[str, str], like: Scan) -> dict[str, Array]:
    """The label image of each set of regions."""
    images = {name: read_labels(path) for name, path in paths.items()}
    for image in images.values():
        check_aligned(image, like)
    return {name: image.data for name, image in images.items()}


class _FractionsInputSpec(StageInputSpec):
    fraction_files = traits.List(
        File(exists=True), minlen=3, maxlen=3, mandatory=True, desc="fractions of GM, WM and CSF"
    )


class _WarpToTemplateInputSpec(_FractionsInputSpec):
    transforms = InputMultiObject(
        File(exists=True), mandatory=True, desc="from RegisterTemplate; their affine is the start"
    )
    lesion_file = File(exists=True, desc="voxels to keep out of the registration")


class _WarpToTemplateOutputSpec(StageOutputSpec):
    warp_file = File(exists=True, desc="the warp and its inverse, for LabelRegions and ResampleToTemplate")
    agreement = traits.Float(desc="correlation of the warped tissues with the template's, at most 1")


class WarpToTemplate(Stage):
    """Find a fine, invertible warp between a scan's tissues and those of MNI152NLin2009cAsym."""

    input_spec = _WarpToTemplateInputSpec
    output_spec = _WarpToTemplateOutputSpec
    title = warp_to_template.title

    def _run(self, folder: Path) -> Outputs:
        inputs = self.inputs
        fractions = _read_fractions(inputs.fraction_files)
        lesion = read_mask(inputs.lesion_file, fractions, allow_empty=True) if inputs.lesion_file else None
        return warp_to_template(
            fractions, read_transform(inputs.transforms, fractions.grid, FULL_SIZE.grid), lesion
        )


class _WarpedInputSpec(_FractionsInputSpec):
    warp_file = File(exists=True, mandatory=True, desc="from WarpToTemplate")


class _LabelRegionsInputSpec(_WarpedInputSpec):
    regions = traits.Bool(True, usedefault=True, desc="label FreeSurfer's regions, as the set called regions")
    atlas_file = File(exists=True, desc=f"a label image in {TEMPLATE} space, for a further set")
    atlas_table_file = File(exists=True, desc="its index, name and color; by default the .tsv beside it")
    find_cortex = traits.Bool(True, usedefault=True, desc="write what MeasureThickness needs")


class _TablesOutputSpec(StageOutputSpec):
    regions_table_file = File(exists=True, desc="TSV of the measures of FreeSurfer's regions")
    atlas_table_files = _files_by_name("the same for the atlas, by its name")
    region_tables = traits.Dict(
        traits.Str, traits.List(traits.Dict), desc="the rows of each set, with colours"
    )


class _LabelRegionsOutputSpec(_TablesOutputSpec):
    region_files = _files_by_name("the label image of each set of regions")
    region_name_files = _files_by_name("TSV of each set's index, name and color")
    cortex_file = File(exists=True, desc="the cerebral cortex's share of each voxel")
    cortex_mask_file = File(exists=True, desc="the voxels that are labelled as cerebral cortex")


class LabelRegions(Stage):
    """Divide a scan's tissues among FreeSurfer's regions or an atlas's, and measure their volumes."""

    input_spec = _LabelRegionsInputSpec
    output_spec = _LabelRegionsOutputSpec
    title = find_regions.title

    def _run(self, folder: Path) -> Outputs:
        inputs, atlas = self.inputs, None
        if inputs.atlas_file:
            atlas = read_region_atlas(
                inputs.atlas_file, inputs.atlas_table_file or atlas_table(inputs.atlas_file)
            )
        fractions = _read_fractions(inputs.fraction_files)
        to_scan = read_warp(inputs.warp_file, fractions.grid).to_scan
        return find_regions(
            fractions, to_scan, built_in=inputs.regions, atlas=atlas, cortex=inputs.find_cortex
        )


class _MeasureThicknessInputSpec(_FractionsInputSpec):
    cortex_file = File(exists=True, mandatory=True, desc="the cerebral cortex's share of each voxel")
    cortex_mask_file = File(exists=True, desc="the voxels of cortex; by default those that are mostly cortex")
    region_files = _files_by_name("from LabelRegions, for a mean in each region")
    region_tables = traits.Dict(traits.Str, traits.List(traits.Dict), desc="from LabelRegions")


class _MeasureThicknessOutputSpec(_TablesOutputSpec):
    thickness_file = File(exists=True, desc="mm, in the cerebral cortex")
    mean_thickness = traits.Float(desc="mm, over the surface of the white matter")


class MeasureThickness(Stage):
    """Measure the cerebral cortex's thickness from its fractions, and add it to the regions' tables."""

    input_spec = _MeasureThicknessInputSpec
    output_spec = _MeasureThicknessOutputSpec
    title = find_thickness.title

    def _run(self, folder: Path) -> Outputs:
        inputs = self.inputs
        white = _read_fractions([inputs.fraction_files[WM]])
        white = replace(white, data=white.data[0])
        share = as_fractions(inputs.cortex_file, read_aligned(inputs.cortex_file, white))
        mask = read_aligned(inputs.cortex_mask_file, white) > 0 if inputs.cortex_mask_file else share >= 0.5
        labels = read_label_sets(inputs.region_files or {}, white)
        tables = {name: rows for name, rows in (inputs.region_tables or {}).items() if name in labels}
        return find_thickness(white, Cortex(share, mask), labels, tables)


class _ResampleToTemplateInputSpec(_WarpedInputSpec):
    corrected_files = InputMultiObject(File(exists=True), mandatory=True, desc="the first one is resampled")
    mask_file = File(exists=True, mandatory=True, desc="brain mask")
    labels_file = File(exists=True, mandatory=True, desc="1 GM, 2 WM, 3 CSF")
    spaces = traits.List(traits.Str, [TEMPLATE], usedefault=True, desc="each may end in :res-1 or :res-2")


class _ResampleToTemplateOutputSpec(StageOutputSpec):
    to_template_file = File(exists=True, desc="ITK composite that brings the scan's images to the template")
    from_template_file = File(exists=True, desc="ITK composite that brings the template's images to the scan")
    space_corrected_files = _files_by_name("the scan, by space")
    space_mask_files = _files_by_name("the brain mask, by space")
    space_labels_files = _files_by_name("the tissue labels, by space")
    space_fraction_files = _files_by_name("the fractions, by space and tissue")
    space_modulated_files = _files_by_name("GM and WM times the Jacobian determinant, by space and tissue")


class ResampleToTemplate(Stage):
    """Bring a scan and its tissues to MNI152NLin2009cAsym, and write the transforms as sMRIPrep does."""

    input_spec = _ResampleToTemplateInputSpec
    output_spec = _ResampleToTemplateOutputSpec
    title = to_template_space.title

    def _run(self, folder: Path) -> Outputs:
        inputs = self.inputs
        spaces, fractions = parse_spaces(list(inputs.spaces)), _read_fractions(inputs.fraction_files)
        scan = replace(fractions, data=read_aligned(inputs.corrected_files[0], fractions))
        mask, labels = read_aligned(inputs.mask_file, scan) > 0, read_aligned(inputs.labels_file, scan)
        return to_template_space(
            spaces, read_warp(inputs.warp_file, scan.grid), scan, mask, labels, fractions.data
        )
