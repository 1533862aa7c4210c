"""A small whole head with known tissues: the template, turned, shifted and shrunk."""

import nibabel as nb
import numpy as np
from nibabel.eulerangles import euler2mat

from nipype_tissue.data import template_path


def moved_head(folder, *, bias=0.0, stripped=False, step=1):
    """The scan's path, and the true maps by name. ``bias`` is the field's span from left to right."""
    images = {
        name: nb.load(template_path(f"2mm_{name}")) for name in ("T1w", "brain_mask", "gm", "wm", "csf")
    }
    images = {name: image.slicer[::step, ::step, ::step] for name, image in images.items()}
    truth = {name: image.get_fdata(dtype=np.float32) for name, image in images.items()}
    move = nb.affines.from_matvec(0.92 * euler2mat(0.1, -0.05, 0.2), [12, -9, 15])
    data = truth["T1w"] * (1 + bias * np.linspace(-0.5, 0.5, len(truth["T1w"])))[:, None, None]
    data = np.abs(data + np.random.default_rng(0).normal(0, 0.01 * data.max(), data.shape))
    if stripped:
        data *= truth["brain_mask"] > 0.5
    image = nb.Nifti1Image(data.astype(np.float32), move @ images["T1w"].affine)
    image.set_qform(image.affine, "scanner")
    image.to_filename(folder / "sub-01_T1w.nii")
    return str(folder / "sub-01_T1w.nii"), truth
