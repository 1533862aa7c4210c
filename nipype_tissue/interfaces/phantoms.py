"""Simulate a scan with a known truth."""

from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, isdefined, traits

from ..core.simulation.phantoms import CONTRAST_MEANS, folded_brain, simulate
from ..core.tissues import TISSUES
from ..core.volume import Volume
from ..io.images.maps import as_fractions, read_aligned
from ..io.images.scans import read_map, write_image, write_volume
from ._base import Stage, StageInputSpec, StageOutputSpec


class _SimulatePhantomInputSpec(StageInputSpec):
    fraction_files = traits.List(
        File(exists=True), minlen=3, desc="GM, WM, CSF and any further classes; by default a made-up brain"
    )
    shape = traits.Tuple(
        (96, 112, 88), *[traits.Range(low=8)] * 3, usedefault=True, desc="voxels of the made-up brain"
    )
    contrast = traits.Enum(*CONTRAST_MEANS, usedefault=True, desc="gives the tissues' intensities")
    means = traits.List(traits.Float, minlen=3, desc="one intensity per class, in place of the contrast's")
    noise = traits.Range(
        low=0.0, value=3.0, usedefault=True, desc="Rician noise, in % of the brightest class"
    )
    bias = traits.Range(
        0.0, 200.0, 0.0, exclude_high=True, usedefault=True, desc="the field's span in %: 20 is 0.9 to 1.1"
    )
    slice_thickness = traits.Float(desc="of axial slices, in mm; by default that of the fractions")
    seed = traits.Range(low=0, value=0, usedefault=True, desc="chooses the noise and the bias field")


class _SimulatePhantomOutputSpec(StageOutputSpec):
    out_file = File(exists=True, desc="the simulated scan")
    mask_file = File(exists=True, desc="voxels that are at least half filled")
    labels_file = File(exists=True, desc="true labels: 1 GM, 2 WM, 3 CSF")
    mixel_file = File(exists=True, desc="true five classes: 1 CSF, 2 CSF/GM, 3 GM, 4 GM/WM, 5 WM")
    bias_file = File(exists=True, desc="true bias field")
    fraction_files = traits.List(File(exists=True), desc="true fractions on the scan's grid")


class SimulatePhantom(Stage):
    """Simulate a scan from tissue fractions, with thick slices, a bias field and Rician noise."""

    input_spec = _SimulatePhantomInputSpec
    output_spec = _SimulatePhantomOutputSpec
    title = "Simulating a scan"

    def _run(self, folder: Path) -> dict[str, Any]:
        inputs = self.inputs
        like = read_map(inputs.fraction_files[0]) if inputs.fraction_files else None
        phantom = simulate(
            folded_brain(inputs.shape) if like is None else _read_fractions(inputs.fraction_files, like),
            inputs.means or inputs.contrast,
            noise=inputs.noise,
            bias=inputs.bias,
            slice_thickness=inputs.slice_thickness if isdefined(inputs.slice_thickness) else None,
            seed=inputs.seed,
        )

        def write(name: str, data: np.ndarray) -> str:
            path = folder / f"phantom_{name}.nii"
            if like is not None and like.grid.matches(phantom.image.grid):
                return str(write_image(path, data, like))
            return str(write_volume(path, phantom.image.with_data(data)))

        maps = phantom.fractions.data
        names = [*TISSUES, *(f"class{number + 1}" for number in range(len(TISSUES), len(maps)))]
        return {
            "out_file": write("scan" if inputs.means else inputs.contrast, phantom.image.data),
            "mask_file": write("mask", phantom.mask.data),
            "labels_file": write("dseg", phantom.labels.data),
            "mixel_file": write("desc-mixel_dseg", phantom.mixels.data),
            "bias_file": write("bias", phantom.bias.data),
            "fraction_files": [write(f"label-{n}_probseg", m) for n, m in zip(names, maps, strict=True)],
        }


def _read_fractions(paths: list[str], like: Volume) -> Volume:
    maps = np.stack([as_fractions(path, read_aligned(path, like)) for path in paths])
    return like.with_data(np.clip(maps, 0, 1))
