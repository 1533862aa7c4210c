"""Fuse registered atlases into a brain mask, a parcellation or tissues."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, traits

from ..core.fusion import Fused, WarpedAtlas, fuse_labels, vote_masks
from ..core.fusion._protocol import follow_atlases, overruled_mixels
from ..core.registration import resample
from ..core.tissues import TISSUES
from ..core.volume import Array
from ..errors import InputError
from ..io._maps import StoredVoxels, read_aligned
from ..io.images import Scan, read_labels, read_map, read_mask, write_image
from ..io.tables import write_tsv
from ..methods import Fusion
from ._base import Stage, StageInputSpec, StageOutputSpec
from ._brain import read_stack

__all__ = ["FollowAtlases", "FuseLabels", "FuseMasks", "FuseTissues"]

_LEAST_OVERLAP = 0.8  # Dice of the atlases' mask and the template's; they differ only by the outer CSF
_NO_EVIDENCE = np.float32(1e-6)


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

    def _run(self, folder: Path) -> dict[str, Any]:
        inputs = self.inputs
        before = read_map(inputs.mask_file)
        mask, source, warnings = before.data > 0, inputs.mask_source, []
        if source == "template" and inputs.mask_files:
            first = read_map(inputs.mask_files[0])
            votes = vote_masks(read_aligned(path, first) for path in inputs.mask_files)
            voted = resample(first.with_data(votes), before.grid, interpolation="nearest").data
            if not voted.any():
                raise InputError("the atlases' masks have no voxel in common; check them")
            if (overlap := 2 * np.sum(voted & mask) / (voted.sum() + mask.sum())) < _LEAST_OVERLAP:
                warnings.append(
                    f"the atlases' mask is far from the template's (Dice {overlap:.2f}); check it by eye"
                )
            mask, source = voted, "atlases"
        elif source == "template" and inputs.required:
            raise InputError(
                "no registered atlas has a mask, or labels of the whole brain; add <id>_mask.nii.gz"
            )
        out_file = write_image(folder / "brain_mask.nii", mask, before)
        return {"mask_file": str(out_file), "mask_source": source, "warnings": warnings}


class _FusionInputSpec(StageInputSpec):
    frame_file = File(exists=True, mandatory=True, desc="from FrameTarget")
    image_files = traits.List(File(exists=True), mandatory=True, desc="warped scans, from RankAtlases")
    label_files = traits.List(File(exists=True), mandatory=True, desc="warped labels, from RankAtlases")
    parameters = traits.Dict(traits.Str, usedefault=True, desc="fields of nipype_tissue.methods.Fusion")


def _fuse(inputs: Any, shares_of: Sequence[int] = ()) -> tuple[Scan, Fused]:
    if not inputs.label_files:
        raise InputError(
            "no atlas with labels could be registered to the scan; check the scan and the atlases"
        )
    frame = read_map(inputs.frame_file)
    atlases = [
        WarpedAtlas(StoredVoxels(image, frame), StoredVoxels(labels, frame))
        for image, labels in zip(inputs.image_files, inputs.label_files, strict=True)
    ]
    return frame, fuse_labels(frame, atlases, Fusion(**inputs.parameters), shares_of=shares_of)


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

    def _run(self, folder: Path) -> dict[str, Any]:
        inputs = self.inputs
        (frame, fused), scan = _fuse(inputs), read_map(inputs.in_file)
        labelled, voxel_ml = fused.labels != 0, scan.grid.voxel_ml
        values, places, counts = np.unique(fused.labels[labelled], return_inverse=True, return_counts=True)
        means = np.bincount(places, fused.confidence[labelled]) / counts
        found = dict(zip(values.tolist(), zip(counts * voxel_ml, means, strict=True), strict=True))
        columns = ("index", "name", "volume_ml", "confidence")
        rows: list[tuple[Any, ...]] = [
            (label, inputs.names.get(label), *found.get(label, (0.0, None)))
            for label in sorted({*found, *inputs.names} - {0})
        ]
        if inputs.lesion_file:
            lesion = read_mask(inputs.lesion_file, scan, allow_empty=True)
            rows.append((None, "lesion", lesion.data.sum() * voxel_ml, None))

        def write(name: str, data: Array) -> str:
            whole = resample(frame.with_data(data), scan.grid, interpolation="nearest")
            return str(write_image(folder / name, whole.data, scan))

        table = [dict(zip(columns, row, strict=True)) for row in rows]
        return {
            "labels_file": write("dseg.nii", fused.labels),
            "confidence_file": write("confidence.nii", fused.confidence),
            "volumes_file": str(write_tsv(folder / "volumes.tsv", table, columns)),
            "warnings": []
            if found
            else ["no voxel was given a label; check the atlases' labels and the mask"],
        }


class _FuseTissuesOutputSpec(StageOutputSpec):
    share_files = traits.List(File(exists=True), desc="GM, WM and CSF: their shares of all the votes")
    prior_files = traits.List(
        File(exists=True), desc="their shares of the votes for a tissue; thirds if none"
    )


class FuseTissues(Stage):
    """Fuse the atlases' GM, WM and CSF into maps over the frame. Label 0 is evidence for no tissue."""

    input_spec = _FusionInputSpec
    output_spec = _FuseTissuesOutputSpec

    def _run(self, folder: Path) -> dict[str, Any]:
        frame, fused = _fuse(self.inputs, shares_of=(1, 2, 3))
        priors = fused.shares + _NO_EVIDENCE
        priors /= priors.sum(axis=0)
        return {
            f"{kind}_files": [
                str(write_image(folder / f"{kind}_{tissue}.nii", data, frame))
                for tissue, data in zip(TISSUES, maps, strict=True)
            ]
            for kind, maps in (("share", fused.shares), ("prior", priors))
        }


class _FollowAtlasesInputSpec(StageInputSpec):
    share_files = traits.List(File(exists=True), minlen=3, maxlen=3, mandatory=True, desc="from FuseTissues")
    fraction_files = traits.List(
        File(exists=True), minlen=3, maxlen=3, mandatory=True, desc="from PartialVolume"
    )
    labels_file = File(exists=True, mandatory=True, desc="from PartialVolume")
    mixel_file = File(exists=True, desc="from PartialVolume")


class _FollowAtlasesOutputSpec(StageOutputSpec):
    labels_file = File(exists=True, desc="1 GM, 2 WM, 3 CSF, in the atlases' protocol")
    fraction_files = traits.List(File(exists=True), desc="fractions whose largest is the label's")
    mixel_file = File(exists=True, desc="as given, with the overruled voxels as mixtures")


class FollowAtlases(Stage):
    """Let the atlases decide the labels, and change the fractions no more than that takes."""

    input_spec = _FollowAtlasesInputSpec
    output_spec = _FollowAtlasesOutputSpec

    def _run(self, folder: Path) -> dict[str, Any]:
        inputs = self.inputs
        like = read_labels(inputs.labels_file)
        inside = like.data > 0
        measured = np.stack([read_aligned(path, like)[inside] for path in inputs.fraction_files])
        shares = resample(read_stack(inputs.share_files), like.grid, interpolation="nearest").data[:, inside]
        labels, fractions = follow_atlases(measured, shares)

        def write(name: str, values: Array) -> str:
            data = np.zeros(inside.shape, values.dtype)
            data[inside] = values
            return str(write_image(folder / f"{name}.nii", data, like))

        outputs = {
            "labels_file": write("dseg", labels),
            "fraction_files": list(map(write, TISSUES, fractions)),
        }
        if inputs.mixel_file:
            mixels, overruled = read_labels(inputs.mixel_file).data[inside], labels != like.data[inside]
            mixels[overruled] = overruled_mixels(fractions[:, overruled])
            outputs["mixel_file"] = write("mixel", mixels)
        return outputs
