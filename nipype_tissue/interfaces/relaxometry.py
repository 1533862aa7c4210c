"""Motion correction of a spin-echo series, and its T1, T2 and proton-density maps."""

from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, traits

from .. import __version__
from ..core.registration.channels import align_channel
from ..core.relaxometry import RelaxationMaps, fit_relaxation, signal_mask
from ..core.volume import Array
from ..errors import InputError
from ..io.images.maps import read_aligned
from ..io.images.scans import read_map, read_mask, read_scan, write_image
from ._base import Stage, StageInputSpec, StageOutputSpec

_LEAST_MOTION = 0.2  # voxels: about twice the registration's own error
_MANY_FAILED = 0.1


class _AlignSeriesInputSpec(StageInputSpec):
    in_files = traits.List(File(exists=True), minlen=2, mandatory=True, desc="images of one head")
    correct_motion = traits.Bool(True, usedefault=True, desc="if not, the images must share a grid")


class _AlignSeriesOutputSpec(StageOutputSpec):
    out_files = traits.List(File(exists=True), desc="on the first one's grid; NaN where one does not reach")
    moved = traits.List(traits.Bool, desc="whether each was resampled")


class AlignSeries(Stage):
    """Rigidly align images to the first by mutual information. One that has not moved is left as it is."""

    input_spec = _AlignSeriesInputSpec
    output_spec = _AlignSeriesOutputSpec
    title = "Aligning the series"

    def _run(self, folder: Path) -> dict[str, Any]:
        first = read_scan(self.inputs.in_files[0])
        least_motion_mm = _LEAST_MOTION * float(np.cbrt(first.spacing.prod()))
        out_files, moved, warnings = [], [], []
        for number, path in enumerate(self.inputs.in_files):
            scan = read_scan(path) if number else first
            data, was_moved = scan.data, False
            if number and self.inputs.correct_motion:
                aligned = align_channel(first, scan, least_motion_mm=least_motion_mm)
                if was_moved := aligned.moved:
                    data = np.where(aligned.data > 0, aligned.data, np.float32(np.nan))
                if aligned.failed:
                    warnings.append(
                        f"the motion correction of {scan.path.name} failed; "
                        f"check that it shows the same head as {first.path.name}"
                    )
            elif not scan.grid.matches(first.grid):
                raise InputError(f"{path} is not on the grid of {first.path.name}; turn motion correction on")
            out_files.append(str(write_image(folder / f"image_{number + 1}.nii", data, first)))
            moved.append(was_moved)
            warnings += scan.warnings
        return {"out_files": out_files, "moved": moved, "warnings": warnings}


class _FitRelaxationInputSpec(StageInputSpec):
    in_files = traits.List(
        File(exists=True), minlen=2, mandatory=True, desc="spin-echo images on one grid and intensity scale"
    )
    repetition_times = traits.List(traits.Float, mandatory=True, desc="each image's TR, in seconds")
    echo_times = traits.List(traits.Float, mandatory=True, desc="each image's TE, in seconds")
    mask_file = File(exists=True, desc="the voxels to fit; by default all that stand out from the air")
    moved = traits.List(traits.Bool, desc="from AlignSeries, for the record")


class _FitRelaxationOutputSpec(StageOutputSpec):
    t1_file = File(exists=True, desc="T1 in seconds, if TR varies")
    t2_file = File(exists=True, desc="T2 in seconds, if TE varies")
    pd_file = File(exists=True, desc="proton density in the images' units, if both vary")
    failed_file = File(exists=True, desc="mask of the voxels whose values cannot be trusted")
    metadata = traits.Dict(traits.Str, desc="how the maps were made, as entries of a BIDS sidecar")


class FitRelaxation(Stage):
    """Fit the spin-echo equation to each voxel by Levenberg-Marquardt."""

    input_spec = _FitRelaxationInputSpec
    output_spec = _FitRelaxationOutputSpec
    title = "Fitting the relaxation times"

    def _run(self, folder: Path) -> dict[str, Any]:
        inputs, warnings = self.inputs, []
        if not len(inputs.in_files) == len(inputs.repetition_times) == len(inputs.echo_times):
            raise InputError(f"there are {len(inputs.in_files)} images; give one TR and one TE for each")
        like = read_map(inputs.in_files[0])
        images = np.stack([read_aligned(path, like) for path in inputs.in_files])
        if inputs.mask_file:
            given = read_mask(inputs.mask_file, like)
            mask, warnings = given.data, given.warnings
        else:
            mask = signal_mask(images)
        maps = fit_relaxation(images, inputs.repetition_times, inputs.echo_times, mask)

        metadata = {
            "Software": f"nipype-tissue {__version__}",
            "EstimationAlgorithm": "Levenberg-Marquardt",
            "SourceRepetitionTimes": list(inputs.repetition_times),
            "SourceEchoTimes": list(inputs.echo_times),
            **({"SourcesResampled": list(inputs.moved)} if inputs.moved else {}),
            "FittedVoxels": int(mask.sum()),
            "FailedVoxels": int(maps.failed.sum()),
        }
        found: dict[str, Array | None] = {
            "t1": maps.t1,
            "t2": maps.t2,
            "pd": maps.proton_density,
            "failed": maps.failed,
        }
        files = {
            f"{name}_file": str(write_image(folder / f"{name}.nii", data, like))
            for name, data in found.items()
            if data is not None
        }
        return {**files, "metadata": metadata, "warnings": warnings + _doubts(maps, mask)}


def _doubts(maps: RelaxationMaps, mask: Array) -> list[str]:
    warnings = []
    if maps.proton_density is None:
        time, lacking = ("TR", "T1") if maps.t1 is None else ("TE", "T2")
        warnings.append(f"the images share one {time}, so there is no {lacking} or proton-density map")
    if (share := maps.failed.sum() / mask.sum()) > _MANY_FAILED:
        warnings.append(
            f"the fit failed in {share:.0%} of the voxels; check the order of the times, "
            "and that the images are spin echoes on one intensity scale"
        )
    return warnings
