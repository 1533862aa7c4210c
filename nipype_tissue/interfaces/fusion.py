"""Fuse registered atlases into a brain mask, a parcellation or tissues."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, traits

from ..api.inputs import read_head, read_stack
from ..core.fusion import WarpedAtlas
from ..io.images.maps import StoredVoxels, check_aligned, read_aligned
from ..io.images.scans import Scan, read_labels, read_map
from ..io.results.contents import tissue_files
from ..methods import Fusion
from ..pipeline.fractions import Tissues
from ..pipeline.fusion import follow_shares, fuse_masks, fuse_parcellation, fuse_tissues
from ..pipeline.strip import BrainMask
from ._base import Outputs, Stage, StageInputSpec, StageOutputSpec


class _FuseMasksInputSpec(StageInputSpec):
    mask_files = traits.List(
        File(exists=True), mandatory=True, desc="warped masks on one grid, from RankAtlases"
    )
    mask_file = File(exists=True, mandatory=True, desc="the scan's mask so far, from SkullStrip")
    mask_source = traits.Str(mandatory=True, desc="from SkullStrip; only the template's mask is replaced")
    required = traits.Bool(
        False, usedefault=True, desc="refuse to keep the template's mask for lack of others"
    )


class _FuseMasksOutputSpec(StageOutputSpec):
    mask_file = File(exists=True, desc="the brain mask on the scan's grid")
    mask_source = traits.Str(desc="atlases, or as it was")


class FuseMasks(Stage):
    """Strip the skull by the majority vote of the atlases' masks."""

    input_spec = _FuseMasksInputSpec
    output_spec = _FuseMasksOutputSpec
    title = "Voting on the brain mask"

    def _run(self, folder: Path) -> Outputs:
        inputs = self.inputs
        like = read_map(inputs.mask_file)
        before = BrainMask(like.data > 0, like, inputs.mask_source, [])
        return fuse_masks(before, _read_masks(inputs.mask_files), inputs.required)


def _read_masks(paths: Sequence[str]) -> Iterator[Scan]:
    """One at a time, as the vote takes them."""
    first = None
    for mask in map(read_map, paths):
        check_aligned(mask, first := first or mask)
        yield mask


class _FusionInputSpec(StageInputSpec):
    frame_file = File(exists=True, mandatory=True, desc="from FrameTarget")
    image_files = traits.List(File(exists=True), mandatory=True, desc="warped scans, from RankAtlases")
    label_files = traits.List(File(exists=True), mandatory=True, desc="warped labels, from RankAtlases")
    parameters = traits.Dict(traits.Str, usedefault=True, desc="fields of nipype_tissue.methods.Fusion")


def _read_fusion(inputs: Any) -> tuple[Scan, list[WarpedAtlas], Fusion]:
    frame = read_map(inputs.frame_file)
    atlases = [
        WarpedAtlas(StoredVoxels(image, frame), StoredVoxels(labels, frame))
        for image, labels in zip(inputs.image_files, inputs.label_files, strict=True)
    ]
    return frame, atlases, Fusion(**inputs.parameters)


class _FuseLabelsInputSpec(_FusionInputSpec):
    in_file = File(exists=True, mandatory=True, desc="the scan, on whose grid the results lie")
    lesion_file = File(exists=True, desc="voxels whose volume is reported apart")
    names = traits.Dict(traits.Int, traits.Str, usedefault=True, desc="what the labels are called")


class _FuseLabelsOutputSpec(StageOutputSpec):
    labels_file = File(exists=True, desc="labels with the atlases' own values")
    confidence_file = File(exists=True, desc="the winning label's share of the votes")
    volumes_file = File(exists=True, desc="TSV of each label's index, name, volume in mL and mean confidence")


class FuseLabels(Stage):
    """Fuse any labels by majority vote, the probabilistic patch model or joint label fusion."""

    input_spec = _FuseLabelsInputSpec
    output_spec = _FuseLabelsOutputSpec
    title = fuse_parcellation.title

    def _run(self, folder: Path) -> Outputs:
        head = read_head(read_map(self.inputs.in_file), lesion=self.inputs.lesion_file)
        return fuse_parcellation(*_read_fusion(self.inputs), head.scan, self.inputs.names, head.lesion)


class _FuseTissuesOutputSpec(StageOutputSpec):
    share_files = traits.List(File(exists=True), desc="GM, WM and CSF: their shares of all the votes")
    prior_files = traits.List(
        File(exists=True), desc="their shares of the votes for a tissue; thirds if none"
    )


class FuseTissues(Stage):
    """Fuse the atlases' GM, WM and CSF into maps over the frame. Label 0 is evidence for no tissue."""

    input_spec = _FusionInputSpec
    output_spec = _FuseTissuesOutputSpec
    title = fuse_tissues.title

    def _run(self, folder: Path) -> Outputs:
        fused = fuse_tissues(*_read_fusion(self.inputs))
        return {
            "share_files": tissue_files("share", fused.shares),
            "prior_files": tissue_files("prior", fused.priors),
        }


class _FollowAtlasesInputSpec(StageInputSpec):
    share_files = traits.List(File(exists=True), minlen=3, maxlen=3, mandatory=True, desc="from FuseTissues")
    fraction_files = traits.List(
        File(exists=True), minlen=3, maxlen=3, mandatory=True, desc="from PartialVolume"
    )
    labels_file = File(exists=True, mandatory=True, desc="from PartialVolume")
    mixel_file = File(exists=True, desc="from PartialVolume")
    wm_lesion_file = File(exists=True, desc="from PartialVolume")


class _FollowAtlasesOutputSpec(StageOutputSpec):
    labels_file = File(exists=True, desc="1 GM, 2 WM, 3 CSF, in the atlases' protocol")
    fraction_files = traits.List(File(exists=True), desc="fractions whose largest is the label's")
    mixel_file = File(exists=True, desc="as given, with the overruled voxels as mixtures")
    wm_lesion_file = File(exists=True, desc="as given, and no more than the WM fraction")


class FollowAtlases(Stage):
    """Let the atlases decide the labels, and change the fractions no more than that takes."""

    input_spec = _FollowAtlasesInputSpec
    output_spec = _FollowAtlasesOutputSpec
    title = follow_shares.title

    def _run(self, folder: Path) -> Outputs:
        inputs = self.inputs
        like = read_labels(inputs.labels_file)
        fractions = np.stack([read_aligned(path, like) for path in inputs.fraction_files])
        mixels = read_labels(inputs.mixel_file).data if inputs.mixel_file else None
        lesions = read_aligned(inputs.wm_lesion_file, like) if inputs.wm_lesion_file else None
        tissues = Tissues(like, fractions, like.data, mixels, {}, lesions)
        return follow_shares(tissues, read_stack(inputs.share_files))
