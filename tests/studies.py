"""Small BIDS studies of real-looking heads, made from the template that ships with the package."""

import json
from functools import cache
from pathlib import Path

import nibabel as nb
import numpy as np

from nipype_tissue.data import template_path


@cache
def _head(contrast: str) -> tuple[np.ndarray, np.ndarray]:
    """The template with voxels of 4 mm."""
    image = nb.Nifti1Image.from_filename(template_path(f"2mm_{contrast}"))
    i, j, k = (size // 2 for size in image.shape)
    data = image.get_fdata(dtype=np.float32)[: 2 * i, : 2 * j, : 2 * k].reshape(i, 2, j, 2, k, 2)
    return data.mean(axis=(1, 3, 5)), image.affine @ np.diag([2, 2, 2, 1])


def save_head(path: Path, *, contrast: str = "T1w", seed: int = 0, size: float = 0.92) -> Path:
    """A noisy head, ``size`` times as wide as the template, which is larger than most heads."""
    data, affine = _head(contrast)
    noise = np.random.default_rng(seed).normal(0, 0.012 * data.max(), data.shape)
    return _save(path, np.abs(data + noise).astype(np.float32), affine, size)


def save_lesion(path: Path, *, size: float = 0.92) -> Path:
    """A cube of 64 voxels in the white matter of that head."""
    data, affine = _head("T1w")
    mask = np.zeros(data.shape, np.uint8)
    mask[29:33, 28:32, 24:28] = 1
    return _save(path, mask, affine, size)


def new_study(root: Path, name: str = "A small study") -> Path:
    """An empty data set."""
    root.mkdir(parents=True, exist_ok=True)
    (root / "dataset_description.json").write_text(json.dumps({"Name": name, "BIDSVersion": "1.10.0"}))
    return root


def place(root: Path, name: str) -> Path:
    """The path of a file in the anat folder to which its name belongs, which is made."""
    folder = root.joinpath(*(part for part in name.split("_") if part.startswith(("sub-", "ses-"))), "anat")
    folder.mkdir(parents=True, exist_ok=True)
    return folder / name


def contents(folder: Path) -> dict[str, bytes]:
    """Every file's bytes, by its path below the folder."""
    return {
        p.relative_to(folder).as_posix(): p.read_bytes() for p in sorted(folder.rglob("*")) if p.is_file()
    }


def _save(path: Path, data: np.ndarray, affine: np.ndarray, size: float) -> Path:
    image = nb.Nifti1Image(data, np.diag([size, size, size, 1]) @ affine)
    image.set_qform(image.affine, "scanner")
    image.header.set_xyzt_units("mm")
    image.to_filename(path)
    return path
