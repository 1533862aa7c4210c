"""Bring atlases onto a scan, and rank them."""

from pathlib import Path

from nipype.interfaces.base import File, traits

from ..api.inputs import read_atlas, read_head
from ..io.atlases.folders import Atlas
from ..io.images.conformed import read_conformed
from ..io.images.scans import read_map, read_mask
from ..io.results.contents import volume_file
from ..methods import REGISTRATION_METHODS
from ..pipeline.atlases import Frame, Warped, frame_scan, rank_atlases, register_atlas
from ._base import Outputs, Stage, StageInputSpec, StageOutputSpec


class _TargetInputSpec(StageInputSpec):
    in_file = File(exists=True, mandatory=True, desc="the scan to label: a head or a stripped brain")
    mask_file = File(exists=True, mandatory=True, desc="its brain mask, which may be rough")
    lesion_file = File(exists=True, desc="voxels to keep out of the registration and the labels")


class _FrameTargetInputSpec(_TargetInputSpec):
    mask_source = traits.Str("given", usedefault=True, desc="from SkullStrip: the template's mask is rough")
    region_file = File(exists=True, desc="label only these voxels of the brain")


class _FrameTargetOutputSpec(StageOutputSpec):
    frame_file = File(exists=True, desc="the box around the brain; positive just where labels are wanted")
    whole_head = traits.Bool(desc="whether the scan shows more than the brain")
    rough = traits.Bool(desc="whether the mask is the template's, which the atlases' masks should replace")


class FrameTarget(Stage):
    """Crop a scan to the voxels that atlases are to label, and scale it to their standard deviation."""

    input_spec = _FrameTargetInputSpec
    output_spec = _FrameTargetOutputSpec
    title = "Framing the brain"

    def _run(self, folder: Path) -> Outputs:
        inputs = self.inputs
        head = read_head(read_conformed(inputs.in_file), lesion=inputs.lesion_file)
        region = read_mask(inputs.region_file, head.scan) if inputs.region_file else None
        frame = frame_scan(head, read_mask(inputs.mask_file, head.scan).data, inputs.mask_source, region)
        return {
            "frame_file": volume_file("frame", frame.image),
            "whole_head": frame.whole_head,
            "rough": frame.rough,
            "warnings": region.warnings if region else [],
        }


class _RegisterAtlasInputSpec(_TargetInputSpec):
    frame_file = File(exists=True, mandatory=True, desc="from FrameTarget")
    whole_head = traits.Bool(mandatory=True, desc="from FrameTarget")
    atlas = traits.Dict(
        traits.Enum("name", "image", "labels", "mask"),
        traits.Str,
        mandatory=True,
        desc="its name, and the absolute paths of its image and of its labels, its mask or both",
    )
    method = traits.Enum(*REGISTRATION_METHODS, usedefault=True, desc="as for Register")
    relabel = traits.Dict(traits.Int, traits.Int, desc="the value that each label takes first; others take 0")
    save_labels = traits.Bool(True, usedefault=True, desc="warp the image and the labels, for FuseLabels")
    save_mask = traits.Bool(False, usedefault=True, desc="warp the brain mask, for FuseMasks")


class _RegisterAtlasOutputSpec(StageOutputSpec):
    warped = traits.Dict(
        desc="name, quality and failed; then information, and the warped image, labels and mask, where made"
    )
    out_files = traits.List(File(exists=True), desc="the files among them")


class RegisterAtlas(Stage):
    """Register one atlas to a scan, warp it, and measure their mutual information.

    Two whole heads are registered as they are. If either is stripped, so is the other.
    """

    input_spec = _RegisterAtlasInputSpec
    output_spec = _RegisterAtlasOutputSpec
    title = "Registering an atlas"

    def _run(self, folder: Path) -> Outputs:
        inputs = self.inputs
        head = read_head(read_conformed(inputs.in_file), lesion=inputs.lesion_file)
        paths = {part: Path(path) for part, path in inputs.atlas.items() if part != "name"}
        warped = register_atlas(
            head,
            read_mask(inputs.mask_file, head.scan).data,
            Frame(read_map(inputs.frame_file), inputs.whole_head, inputs.save_mask),
            read_atlas(Atlas(inputs.atlas["name"], paths["image"], paths.get("labels"), paths.get("mask"))),
            inputs.method,
            (inputs.relabel or {}) if inputs.save_labels else None,
        )
        maps = {"image": warped.image, "labels": warped.labels, "mask": warped.mask}
        files = {kind: volume_file(kind, volume) for kind, volume in maps.items() if volume}
        record = {"name": warped.name, "quality": warped.quality, "failed": warped.failed}
        made = {} if warped.failed else {"information": warped.information, **files}
        return {"warped": record | made, "out_files": [*files.values()], "warnings": warped.warnings}


class _RankAtlasesInputSpec(StageInputSpec):
    warped = traits.List(traits.Dict, mandatory=True, desc="from each RegisterAtlas")
    atlas_warnings = traits.List(traits.List(traits.Str), usedefault=True, desc="from each, to pass on")
    select = traits.Range(low=0, value=0, usedefault=True, desc="how many give their labels; 0 for all")


class _RankAtlasesOutputSpec(StageOutputSpec):
    ranking_file = File(exists=True, desc="TSV of each atlas's rank, mutual information, match and status")
    image_files = traits.List(File(exists=True), desc="the selected atlases' images, best first")
    label_files = traits.List(File(exists=True), desc="their labels")
    mask_files = traits.List(File(exists=True), desc="the masks of all that were registered")


class RankAtlases(Stage):
    """Order the registered atlases by mutual information with the scan, and select the best."""

    input_spec = _RankAtlasesInputSpec
    output_spec = _RankAtlasesOutputSpec
    title = "Ranking the atlases"

    def _run(self, folder: Path) -> Outputs:
        ranking = rank_atlases([Warped(**record) for record in self.inputs.warped], self.inputs.select)
        return {
            **ranking.outputs(),
            "image_files": [atlas.image for atlas in ranking.selected],
            "label_files": [atlas.labels for atlas in ranking.selected],
            "mask_files": ranking.masks,
            "warnings": [warning for own in self.inputs.atlas_warnings for warning in own],
        }
