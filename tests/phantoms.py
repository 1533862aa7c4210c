"""Small simulated scans for tests: ``from tests.phantoms import phantom, save``."""

from functools import cache

import nibabel as nb
import numpy as np

from nipype_tissue.core.simulation.phantoms import folded_brain, simulate
from nipype_tissue.core.tissues import TISSUES

_brain = cache(folded_brain)


def phantom(contrast="T1w", *, shape=(48, 56, 44), spacing=None, **options):
    """A fresh Phantom, always of the same anatomy; ``options`` go to ``simulate``."""
    return simulate(_brain(shape, spacing=spacing), contrast, **options)


def save(volume, path):
    """Write a 3-D Volume with nibabel, independently of the package's writer; return the path as text."""
    data = volume.data.astype(np.uint8) if volume.data.dtype == bool else volume.data
    image = nb.Nifti1Image(data, volume.affine)
    image.set_qform(volume.affine, "scanner")
    image.header.set_xyzt_units("mm")
    image.to_filename(path)
    return str(path)


def dice(first, second):
    """Overlap of two boolean arrays."""
    return 2 * np.sum(first & second) / (first.sum() + second.sum())


def save_results(made, folder):
    """A phantom's truth as a segmentation's files, by the input names of MeasureTissues."""
    fractions = zip(TISSUES, made.fractions.data, strict=False)
    return {
        "corrected_files": [
            save(made.image.with_data(made.image.data / made.bias.data), folder / "scan.nii")
        ],
        "bias_files": [save(made.bias, folder / "bias.nii")],
        "mask_file": save(made.mask, folder / "mask.nii"),
        "fraction_files": [save(made.image.with_data(m), folder / f"{name}.nii") for name, m in fractions],
    }
