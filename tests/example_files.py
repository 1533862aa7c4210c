"""Small files under the names that the manual's examples use, made from the shipped template."""

import json
import shutil
from pathlib import Path

import nibabel as nb
import numpy as np

from nipype_tissue.data import template_path
from tests.spin_echoes import spin_echo
from tests.studies import new_study, place

ENVIRONMENT = {"SUBJECTS_DIR": "subjects", "FREESURFER_HOME": "freesurfer", "SLURM_ARRAY_TASK_ID": "1"}
"""The variables that the examples read."""

_FREESURFER_TABLE = """\
#No. Label Name:                R   G   B   A

0    Unknown                    0   0   0   0
2    Left-Cerebral-White-Matter 245 245 245 0
24   CSF                        60  60  60  0
30   Left-vessel                160 32  240 0
1035 ctx-lh-insula              255 192 32  0
"""


def write_example_files(folder: Path) -> None:
    """A new example that reads a file of a new name needs a line here."""
    maps = {name: _template(name) for name in ("T1w", "T2w", "gm", "wm", "csf", "brain_mask")}
    mask = maps["brain_mask"] > 0.5
    fractions = np.stack([maps["gm"], maps["wm"], maps["csf"]]) * mask
    fractions /= np.maximum(fractions.sum(axis=0), 1e-6)
    affine = nb.load(template_path("2mm_T1w")).affine @ np.diag([2, 2, 2, 1])
    random = np.random.default_rng(0)

    def save(name, data, size=0.92):
        """The template is larger than most heads."""
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        data = data.astype(np.float32 if data.dtype.kind == "f" else np.int16)
        nb.save(nb.Nifti1Image(data, np.diag([size, size, size, 1]) @ affine), folder / name)

    def noisy(data):
        return np.abs(data + random.normal(0, 0.01 * data.max(), data.shape))

    def labels(*values):
        return np.array(values)[fractions.argmax(axis=0)] * mask

    def mixed(*intensities):
        return noisy(np.tensordot(intensities, fractions, 1))

    save("sub-01_T1w.nii.gz", noisy(maps["T1w"]))
    for session in 1, 2:
        save(f"sub-01_ses-{session}_T1w.nii.gz", np.abs(maps["T1w"] + session))
    save("sub-01_T2w.nii.gz", noisy(maps["T2w"]))
    save("sub-01_PDw.nii.gz", mixed(860, 720, 1000))
    save("sub-01_FLAIR.nii.gz", mixed(1000, 800, 150))
    save(
        "lesion.nii.gz",
        np.pad(np.ones((3, 3, 3)), [(size // 2, size - size // 2 - 3) for size in mask.shape]),
    )
    save("sub-01_brain.nii.gz", noisy(maps["T1w"]) * mask)
    save("mask.nii.gz", mask)
    save("truth_dseg.nii.gz", labels(1, 2, 3))
    for tissue, fraction in zip(("GM", "WM", "CSF"), fractions, strict=True):
        save(f"truth_{tissue}.nii.gz", fraction)
        save(f"{tissue.lower()}.nii.gz", fraction)

    save("sub-01_pet.nii.gz", mixed(4, 1, 0))
    nb.save(
        nb.Nifti2Image(np.ones((1, 1, 1, 8), np.complex64), np.diag([20, 20, 20, 1])),
        folder / "sub-01_svs.nii.gz",
    )

    densities, t1, t2 = np.array([[860, 770, 1000], [0.83, 0.5, 2.57], [0.083, 0.07, 0.33]])
    for name, tr, te in ("a", 0.6, 0.01), ("b", 3, 0.01), ("c", 3, 0.1):
        image = mixed(*spin_echo(densities, t1, t2, tr, te))
        save(f"{name}.nii.gz", image)
        save(f"sub-01_acq-{name}_MESE.nii.gz", image)
        times = {"RepetitionTime": tr, "EchoTime": te}
        (folder / f"sub-01_acq-{name}_MESE.json").write_text(json.dumps(times))

    for name, size in ("anna", 0.9), ("ben", 0.95), ("cleo", 0.88):
        save(f"subjects/{name}/mri/orig.mgz", noisy(maps["T1w"]), size)
        save(f"subjects/{name}/mri/aparc+aseg.mgz", labels(1035, 2, 24), size)
    (folder / "freesurfer").mkdir()
    (folder / "freesurfer/FreeSurferColorLUT.txt").write_text(_FREESURFER_TABLE)

    # Every atlas costs each example a registration, so there is only one.
    for name in "atlases/anna", "anna":
        save(f"{name}_T1w.nii.gz", noisy(maps["T1w"]), 0.9)
        save(f"{name}_dseg.nii.gz", labels(1, 2, 3), 0.9)
    save("atlases/anna_mask.nii.gz", mask, 0.9)

    shutil.copy(folder / "sub-01_T1w.nii.gz", place(new_study(folder / "study"), "sub-01_T1w.nii.gz"))
    (folder / "subjects.txt").write_text("01\n")


def _template(name: str) -> np.ndarray:
    """With voxels of twice the size."""
    data = nb.load(template_path(f"2mm_{name}")).get_fdata(dtype=np.float32)
    i, j, k = (size // 2 for size in data.shape)
    return data[: 2 * i, : 2 * j, : 2 * k].reshape(i, 2, j, 2, k, 2).mean(axis=(1, 3, 5))
