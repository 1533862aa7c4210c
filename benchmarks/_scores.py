"""The scoring protocol, in plain NumPy and independent of the package's own metrics."""

from pathlib import Path
from typing import Any

import nibabel as nb
import numpy as np

from nipype_tissue.core.tissues import TISSUES
from nipype_tissue.core.volume import Array

EVEN = np.s_[..., ::2, ::2, ::2]
BRAINWEB_CAVITY = (1, 2, 3, 8)  # CSF, GM, WM and glia
FREESURFER_GM = [3, 42, 8, 47, 10, 49, 11, 50, 12, 51, 13, 52, 17, 53, 18, 54, 26, 58]
FREESURFER_WM = [2, 41, 7, 46, 16, 28, 60, 77, 85, 251, 252, 253, 254, 255]


def load(path: Path) -> Array:
    """Voxels in the file's own order."""
    image: Any = nb.load(path)
    return np.asarray(image.dataobj, np.float32)


def dice(first: Array, second: Array) -> float:
    """Overlap of two boolean arrays."""
    return 2 * int(np.sum(first & second)) / max(int(first.sum() + second.sum()), 1)


def tissue_dice(truth: Array, labels: Array) -> list[float]:
    """Dice of GM, WM and CSF, over the voxels that the truth labels."""
    scored = truth > 0
    return [dice(truth[scored] == label, labels[scored] == label) for label in (1, 2, 3)]


def brainweb_fractions(data: Path) -> Array:
    """BrainWeb's true fractions, at every other voxel."""
    return np.stack([load(data / "brainweb" / f"even_voxels_{tissue}.nii.gz") for tissue in TISSUES])


def fraction_errors(truth: Array, fractions: Array) -> tuple[float, Array]:
    """RMSE, and each tissue's volume error in percent, over the voxels that hold only brain tissues."""
    scored = truth.sum(axis=0) > 0.99
    true, found = truth[:, scored], fractions[EVEN][:, scored]
    return float(np.sqrt(np.square(found - true).mean())), 100 * (found.sum(axis=1) / true.sum(axis=1) - 1)
