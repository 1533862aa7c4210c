"""The fine warp to the template, and the measures that follow from it."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, InputMultiObject, isdefined, traits

from ..core.volume import Array
from ..io.atlases.regions import atlas_table, check_atlas_names, read_region_atlas
from ..io.images.maps import read_aligned, read_fractions
from ..io.images.scans import Scan, read_mask
from ..io.images.spaces import FULL_SIZE, TEMPLATE
from ..io.transforms.itk import read_transform
from ..io.transforms.warps import read_warp
from ..pipeline.normalise import warp_to_template
from ..pipeline.regions import find_regions
from ..pipeline.template_space import to_template_space
from ._base import Outputs, StageInputSpec
from ._notes import BackgroundInputSpec, NotesOutputSpec, StageWithNotes
from .anatomy import given_head_prior


def files_by_name(desc: str) -> traits.Dict:
    return traits.Dict(traits.Str, File(exists=True), desc=desc)


def read_lesion_masks(inputs: Any, like: Scan) -> tuple[Array | None, Array | None]:
    """Those of ``lesion_file`` and ``abnormal_file``."""
    marked, abnormal = (
        read_mask(path, like, allow_empty=True).data if path else None
        for path in (inputs.lesion_file, inputs.abnormal_file)
    )
    return marked, abnormal


class FractionsInputSpec(StageInputSpec):
    fraction_files = traits.List(
        File(exists=True), minlen=3, maxlen=3, mandatory=True, desc="fractions of GM, WM and CSF"
    )


class _WarpToTemplateInputSpec(FractionsInputSpec):
    transforms = InputMultiObject(
        File(exists=True), mandatory=True, desc="from RegisterTemplate; their affine is the start"
    )
    lesion_file = File(exists=True, desc="voxels to keep out of the registration")
    abnormal_file = File(exists=True, desc="from FindAbnormal; likewise")


class _WarpToTemplateOutputSpec(NotesOutputSpec):
    warp_file = File(exists=True, desc="the warp and its inverse, for LabelRegions and ResampleToTemplate")
    agreement = traits.Float(desc="correlation of the warped tissues with the template's, at most 1")


class WarpToTemplate(StageWithNotes):
    """Find a fine, invertible warp between a scan's tissues and those of MNI152NLin2009cAsym."""

    input_spec = _WarpToTemplateInputSpec
    output_spec = _WarpToTemplateOutputSpec
    title = warp_to_template.title

    def _run(self, folder: Path) -> Outputs:
        inputs = self.inputs
        fractions = read_fractions(inputs.fraction_files)
        start = read_transform(inputs.transforms, fractions.grid, FULL_SIZE.grid)
        return warp_to_template(fractions, start, *read_lesion_masks(inputs, fractions))


class _WarpedInputSpec(FractionsInputSpec):
    warp_file = File(exists=True, mandatory=True, desc="from WarpToTemplate")


class _LabelRegionsInputSpec(_WarpedInputSpec, BackgroundInputSpec):
    regions = traits.Bool(True, usedefault=True, desc="label FreeSurfer's regions, as the set called regions")
    atlas_file = File(exists=True, desc=f"a label image in {TEMPLATE} space, for a further set")
    atlas_table_file = File(exists=True, desc="its index, name and color; by default the table beside it")
    atlas_files = traits.List(File(exists=True), desc="further atlases")
    lookup_files = files_by_name("their tables, by the atlas's path; by default those beside them")
    head_prior_file = File(
        exists=True, desc="from PredictAnatomy; it gives the deep structures in place of the atlas"
    )
    find_cortex = traits.Bool(True, usedefault=True, desc="write what MeasureThickness needs")
    find_deep_grey = traits.Bool(False, usedefault=True, desc="write what the five-tissue-type image needs")


class TablesOutputSpec(NotesOutputSpec):
    regions_table_file = File(exists=True, desc="TSV of the measures of FreeSurfer's regions")
    atlas_table_files = files_by_name("the same for the atlas, by its name")
    region_tables = traits.Dict(
        traits.Str, traits.List(traits.Dict), desc="the rows of each set, with colours"
    )


class _LabelRegionsOutputSpec(TablesOutputSpec):
    region_files = files_by_name("the label image of each set of regions")
    region_name_files = files_by_name("TSV of each set's index, name and color")
    region_lut_files = files_by_name("the same as a FreeSurfer lookup table, for Freeview and MRtrix")
    deep_grey_file = File(
        exists=True, desc="the share of each voxel that is GM of the nuclei or the brainstem"
    )
    cortex_file = File(exists=True, desc="the cerebral cortex's share of each voxel")
    cortex_mask_file = File(exists=True, desc="the voxels that are labelled as cerebral cortex")


class LabelRegions(StageWithNotes):
    """Divide a scan's tissues among FreeSurfer's regions or an atlas's, and measure their volumes."""

    input_spec = _LabelRegionsInputSpec
    output_spec = _LabelRegionsOutputSpec
    title = find_regions.title

    def _run(self, folder: Path) -> Outputs:
        inputs = self.inputs
        tables = {path: (inputs.lookup_files or {}).get(path) for path in inputs.atlas_files or ()}
        if inputs.atlas_file:
            tables = {inputs.atlas_file: inputs.atlas_table_file, **tables}
        check_atlas_names(list(tables))
        atlases = [read_region_atlas(path, table or atlas_table(path)) for path, table in tables.items()]
        fractions = read_fractions(inputs.fraction_files)
        return find_regions(
            fractions,
            read_warp(inputs.warp_file, fractions.grid).to_scan,
            atlases,
            given_head_prior(inputs, [fractions]),
            regions=inputs.regions,
            find_cortex=inputs.find_cortex,
            find_deep_grey=inputs.find_deep_grey,
        )


class _ResampleToTemplateInputSpec(_WarpedInputSpec):
    corrected_files = InputMultiObject(File(exists=True), mandatory=True, desc="the first one is resampled")
    mask_file = File(exists=True, mandatory=True, desc="brain mask")
    labels_file = File(exists=True, mandatory=True, desc="1 GM, 2 WM, 3 CSF")
    wm_lesion_file = File(exists=True, desc="the part of the WM fraction that is lesion")
    lesion_file = File(exists=True, desc="a lesion mask")
    abnormal_file = File(exists=True, desc="from FindAbnormal")
    agreement = traits.Float(desc="from WarpToTemplate, for the report")
    spaces = traits.List(traits.Str, [TEMPLATE], usedefault=True, desc="each may end in :res-1 or :res-2")


class _ResampleToTemplateOutputSpec(NotesOutputSpec):
    to_template_file = File(exists=True, desc="ITK composite that brings the scan's images to the template")
    from_template_file = File(exists=True, desc="ITK composite that brings the template's images to the scan")
    space_corrected_files = files_by_name("the scan, by space")
    space_mask_files = files_by_name("the brain mask, by space")
    space_labels_files = files_by_name("the tissue labels, by space")
    space_fraction_files = files_by_name("the fractions, by space and tissue")
    space_modulated_files = files_by_name("GM and WM times the Jacobian determinant, by space and tissue")
    space_wm_lesion_files = files_by_name("the fraction of WM lesion, by space")
    space_lesion_files = files_by_name("the lesion mask, by space")
    space_abnormal_files = files_by_name("the abnormal mask, by space")


class ResampleToTemplate(StageWithNotes):
    """Bring a scan and its tissues to MNI152NLin2009cAsym, and write the transforms as sMRIPrep does."""

    input_spec = _ResampleToTemplateInputSpec
    output_spec = _ResampleToTemplateOutputSpec
    title = to_template_space.title

    def _run(self, folder: Path) -> Outputs:
        inputs = self.inputs
        fractions = read_fractions(inputs.fraction_files)
        scan = replace(fractions, data=read_aligned(inputs.corrected_files[0], fractions))
        mask, labels = read_aligned(inputs.mask_file, scan) > 0, read_aligned(inputs.labels_file, scan)
        warp, agreement = read_warp(inputs.warp_file, scan.grid), inputs.agreement
        return to_template_space(
            warp,
            agreement if isdefined(agreement) else None,
            scan,
            mask,
            labels,
            fractions.data,
            read_aligned(inputs.wm_lesion_file, scan) if inputs.wm_lesion_file else None,
            *read_lesion_masks(inputs, scan),
            spaces=list(inputs.spaces),
        )
