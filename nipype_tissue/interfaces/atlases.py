"""Bring atlases onto a scan, and rank them."""

from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, traits

from ..core.fusion import AtlasFit, align_atlas, frame_target, match_intensities, mutual_information
from ..core.fusion.alignment import atlas_brain
from ..core.registration import POOR_MATCH, resample
from ..core.stripping import align_template, foreground, is_stripped
from ..core.volume import Array, Volume
from ..errors import InputError
from ..io.images import Scan, read_labels, read_map, read_mask, read_scan, write_image, write_volume
from ..io.tables import write_tsv
from ..io.template import read_template
from ..methods import REGISTRATION_METHODS
from ._base import Stage, StageInputSpec, StageOutputSpec

__all__ = ["FrameTarget", "RankAtlases", "RegisterAtlas"]

_SAME_HEAD = 0.95  # match quality; two people reach 0.85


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

    def _run(self, folder: Path) -> dict[str, Any]:
        inputs = self.inputs
        scan = read_scan(inputs.in_file)
        lesion = read_mask(inputs.lesion_file, scan, allow_empty=True).data if inputs.lesion_file else None
        mask, rough = read_mask(inputs.mask_file, scan).data, inputs.mask_source == "template"
        frame = frame_target(scan, mask, rim=rough, excluded=lesion)
        warnings = []
        if inputs.region_file:
            region = read_mask(inputs.region_file, scan)
            frame.data[~resample(region, frame.grid, interpolation="nearest").data] = 0
            warnings = region.warnings
        if not frame.data.any():
            raise InputError(f"the masks leave nothing of the brain in {scan.path.name} to label; check them")
        return {
            "frame_file": str(write_volume(folder / "frame.nii", frame)),
            "whole_head": not is_stripped(scan),
            "rough": rough,
            "warnings": warnings,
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

    def _run(self, folder: Path) -> dict[str, Any]:
        inputs, files = self.inputs, self.inputs.atlas
        scan, atlas = read_scan(inputs.in_file), read_scan(files["image"])
        mask, warnings = read_mask(inputs.mask_file, scan).data, atlas.warnings
        lesion = read_mask(inputs.lesion_file, scan, allow_empty=True) if inputs.lesion_file else None
        labels: Volume | None = read_labels(files["labels"]) if "labels" in files else None
        brain = None
        if "mask" in files:
            given = read_mask(files["mask"], atlas)
            brain, warnings = given.data, warnings + given.warnings
        elif labels is not None:
            brain = atlas_brain(labels, np.count_nonzero(mask) * scan.grid.voxel_ml)
        stripped = is_stripped(atlas)
        visible = foreground(atlas) if stripped else _template_brain(atlas) if brain is None else brain

        name, fit = files["name"], None
        try:
            heads = inputs.whole_head and not stripped
            fit = align_atlas(scan, mask, atlas, visible, heads=heads, method=inputs.method, lesion=lesion)
            cause = f"match {fit.quality:.2f}, under {POOR_MATCH}"
        except InputError as error:
            cause = str(error).partition(";")[0]
        if fit is None or fit.failed:
            warnings.append(
                f"atlas {name} was left out: its registration to {scan.path.name} failed ({cause})"
            )
            record = {"name": name, "quality": fit.quality if fit else None, "failed": True}
            return {"warped": record, "out_files": [], "warnings": warnings}
        if fit.quality > _SAME_HEAD:
            warnings.append(
                f"atlas {name} looks like the same head as {scan.path.name}, so the result mostly repeats "
                "that atlas; leave it out to measure accuracy"
            )

        made = self._warp(folder, fit, atlas, labels, brain)
        files_made = [made[kind] for kind in ("image", "labels", "mask") if kind in made]
        record = {"name": name, "quality": fit.quality, "failed": False, **made}
        return {"warped": record, "out_files": files_made, "warnings": warnings}

    def _warp(
        self, folder: Path, fit: AtlasFit, atlas: Scan, labels: Volume | None, brain: Array | None
    ) -> dict[str, Any]:
        """The mutual information, and the files that were asked for."""
        inputs, frame = self.inputs, read_map(self.inputs.frame_file)
        image, wanted = match_intensities(fit.warp_image(atlas, frame.grid).data, frame), frame.data > 0
        made: dict[str, Any] = {"information": mutual_information(image[wanted], frame.data[wanted])}
        if inputs.save_labels and labels is not None:
            labels = _relabel(labels, inputs.relabel) if inputs.relabel else labels
            carried = resample(labels, frame.grid, fit.transform, interpolation="label").data
            made["image"] = str(write_image(folder / "image.nii", image, frame))
            made["labels"] = str(write_image(folder / "labels.nii", carried, frame))
        if inputs.save_mask and brain is not None:
            warped = fit.warp_mask(atlas.with_data(brain), frame.grid)
            made["mask"] = str(write_volume(folder / "mask.nii", warped))
        return made


def _template_brain(atlas: Scan) -> Array:
    """For a whole head with no mask, whose labels are of some structures only."""
    template = read_template()
    return resample(align_template(atlas, template).warp(template.brain), atlas.grid).data > 0.5


def _relabel(labels: Volume, table: dict[int, int]) -> Volume:
    old, new = np.array(sorted({0: 0, **table}.items()), np.int32).T
    places = np.minimum(old.searchsorted(labels.data), len(old) - 1)
    return labels.with_data(new[places] * (old[places] == labels.data))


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

    def _run(self, folder: Path) -> dict[str, Any]:
        records = self.inputs.warped
        ranked = sorted((r for r in records if not r["failed"]), key=lambda r: -r["information"])
        if not ranked:
            raise InputError(
                "no atlas could be registered to the scan; check that it is a T1w scan of a head or a brain, "
                "as they are, and that the voxel sizes are right"
            )
        selected = [record for record in ranked if "labels" in record][: self.inputs.select or None]
        rows = [
            {
                "rank": None if record["failed"] else rank,
                "atlas": record["name"],
                "mutual_information": record.get("information"),
                "match": record["quality"],
                "status": _status(record, record in selected),
            }
            for rank, record in enumerate([*ranked, *(r for r in records if r["failed"])], 1)
        ]
        return {
            "ranking_file": str(write_tsv(folder / "atlases.tsv", rows)),
            "image_files": [record["image"] for record in selected],
            "label_files": [record["labels"] for record in selected],
            "mask_files": [record["mask"] for record in ranked if "mask" in record],
            "warnings": [warning for own in self.inputs.atlas_warnings for warning in own],
        }


def _status(record: dict[str, Any], selected: bool) -> str:
    if record["failed"]:
        return "failed"
    return "selected" if selected else "mask only" if "mask" in record else "not selected"
