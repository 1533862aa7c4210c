"""The scoring protocol, in plain NumPy and independent of the package's own metrics."""

from pathlib import Path
from typing import Any

import nibabel as nb
import numpy as np
from scipy import ndimage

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


def lesion_f1(true: Array, found: Array, voxel_ml: float) -> tuple[float, float, float]:
    """F1, recall and precision. A lesion of 14 mm³ or more counts as found if it overlaps the other mask."""

    def touched(these: Array, others: Array) -> float:
        pieces, _ = ndimage.label(these, np.ones((3, 3, 3)))
        large = np.flatnonzero(np.bincount(pieces.ravel())[1:] * voxel_ml >= 0.014) + 1
        return float(np.isin(large, pieces[others]).mean()) if len(large) else 0.0

    recall, precision = touched(true, found), touched(found, true)
    return 2 * recall * precision / max(recall + precision, 1e-9), recall, precision


def brainweb_fractions(data: Path) -> Array:
    """BrainWeb's true fractions, at every other voxel."""
    return np.stack([load(data / "brainweb" / f"even_voxels_{tissue}.nii.gz") for tissue in TISSUES])


def phantom_scores(data: Path, fractions: Array) -> list[float]:
    """BrainWeb's mean Dice and RMSE, without the brainstem and nuclei, where its truth is not anatomy."""
    labels, truth = load(data / "brainweb/truth_dseg.nii.gz"), brainweb_fractions(data)
    scored = (labels > 0) & (load(data / "brainweb/brainstem_and_nuclei.nii.gz") == 0)
    overlaps = tissue_dice(labels * scored, fractions.argmax(axis=0) + 1)
    return [float(np.mean(overlaps)), fraction_errors(truth * scored[EVEN], fractions)[0]]


def fraction_errors(truth: Array, fractions: Array) -> tuple[float, Array]:
    """RMSE, and each tissue's volume error in percent, over the voxels that hold only brain tissues."""
    scored = truth.sum(axis=0) > 0.99
    true, found = truth[:, scored], fractions[EVEN][:, scored]
    return float(np.sqrt(np.square(found - true).mean())), 100 * (found.sum(axis=1) / true.sum(axis=1) - 1)
