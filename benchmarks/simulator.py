"""Simulate a scan of any contrast from a whole-head label map, with its true tissues.

python -m benchmarks.simulator LABEL_MAP OUT_DIR [--contrast FLAIR] [--slice-mm 5] ...

In Python::

    head = Head.from_file("label_maps/head-01_dseg.nii.gz").with_less_gm(0.05)
    scan = simulate(head, "FLAIR", slice_mm=5, slice_gain=0.05)
    scan.image, scan.fractions["GM"], scan.volumes["tiv"]
"""

import argparse
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import nibabel as nb
import numpy as np
from scipy import ndimage

from nipype_tissue.core.volume import Array

from ._heads import TISSUE_CLASSES, Head, along_axes, bounds, by_label, smooth_noise

__all__ = ["CONTRASTS", "Head", "Scan", "simulate"]

CONTRASTS = ("T1w", "T2w", "FLAIR", "PDw")
# Typical intensities of each contrast, with WM at 100.
_MEANS = {
    "cortex": (62, 140, 128, 122),
    "cerebellar_cortex": (65, 138, 126, 123),
    "hippocampus": (62, 148, 138, 124),
    "caudate": (70, 132, 120, 120),
    "putamen": (78, 116, 108, 116),
    "thalamus": (82, 117, 110, 112),
    "pallidum": (92, 84, 82, 100),
    "white_matter": (100, 100, 100, 100),
    "brainstem": (93, 108, 107, 105),
    "lesion": (66, 190, 185, 138),
    "ventricles": (20, 300, 22, 128),
    "csf": (22, 280, 26, 124),
    "choroid_plexus": (52, 200, 115, 120),
    "dura": (42, 90, 55, 70),
    "artery": (85, 25, 25, 30),
    "vein": (52, 55, 45, 60),
    "eye": (22, 290, 30, 125),
    "nerve": (85, 105, 105, 102),
    "muscle": (56, 55, 65, 85),
    "fat": (160, 190, 170, 150),
    "mucosa": (62, 190, 140, 120),
    "skin": (105, 125, 120, 115),
    "bone": (12, 14, 12, 14),
    "marrow": (100, 115, 100, 100),
}
# A voxel's share in each neighbour, which gives crisp 1 mm labels a scan's partial volume.
_SPREAD = 0.1


@dataclass(frozen=True)
class Scan:
    """A simulated scan and its truth, on one grid.

    `labels` are 1 GM, 2 WM and 3 CSF inside `mask`, the intracranial space. `lesions` and `ventricles` are
    shares of a voxel, and parts of the WM and CSF `fractions`. `regions` has the label map's numbers.
    `volumes` has GM, WM, CSF, tiv, ventricles and wm_lesions in mL.
    """

    image: nb.Nifti1Image
    labels: nb.Nifti1Image
    mask: nb.Nifti1Image
    fractions: dict[str, nb.Nifti1Image]
    lesions: nb.Nifti1Image
    ventricles: nb.Nifti1Image
    regions: nb.Nifti1Image
    volumes: dict[str, float]

    def save(self, folder: Path | str, stem: str = "sub-sim", suffix: str = "T1w") -> Path:
        """Write every image, and return the scan's path."""
        images = {
            suffix: self.image,
            "dseg": self.labels,
            "mask": self.mask,
            "desc-lesion_probseg": self.lesions,
            "desc-ventricles_probseg": self.ventricles,
            "desc-regions_dseg": self.regions,
            **{f"label-{tissue}_probseg": image for tissue, image in self.fractions.items()},
        }
        Path(folder).mkdir(parents=True, exist_ok=True)
        for name, image in images.items():
            image.to_filename(Path(folder, f"{stem}_{name}.nii.gz"))
        return Path(folder, f"{stem}_{suffix}.nii.gz")


def _averaging(length: int, size: float) -> Array:
    """The weights of 1 mm voxels in voxels of `size` mm."""
    starts, fine = size * np.arange(length // size)[:, None], np.arange(length)
    overlap = (np.minimum(starts + size, fine + 1) - np.maximum(starts, fine)).clip(min=0) / size
    return ndimage.correlate1d(overlap, [_SPREAD, 1 - 2 * _SPREAD, _SPREAD], axis=1)


def _averaged(values: Array, matrices: list[Array]) -> Array:
    result = np.zeros([len(matrix) for matrix in matrices], np.float32)
    if values.any():
        box = bounds(values != 0)
        parts = [matrix[:, line] for matrix, line in zip(matrices, box, strict=True)]
        rows = [np.flatnonzero(part.any(axis=1)) for part in parts]
        cropped = [part[used] for part, used in zip(parts, rows, strict=True)]
        result[np.ix_(*rows)] = along_axes(values[box].astype(np.float32), cropped)
    return result


def _shares(head: Head, lost: Array) -> dict[str, Array]:
    shares = {name: head.where(*classes).astype(np.float32) for name, classes in TISSUE_CLASSES.items()}
    shares["GM"] -= lost
    shares["CSF"] += lost
    # The spinal canal is not intracranial.
    shares["CSF"][..., : bounds(head.where("brainstem", "cerebellar_cortex"))[2].start] = 0
    return shares | {"wm_lesions": head.where("lesion"), "ventricles": head.where("ventricles")}


def simulate(
    head: Head,
    contrast: str = "T1w",
    *,
    means: Mapping[str, float] | None = None,
    voxel_mm: float = 1.0,
    slice_mm: float | None = None,
    slice_axis: int = 2,
    noise: float = 0.03,
    bias: float = 0.2,
    slice_gain: float = 0.0,
    cortex_variation: float = 0.0,
    seed: int = 0,
) -> Scan:
    """Simulate a scan. The same seed gives the same bias field and noise, whatever the anatomy.

    Parameters
    ----------
    contrast, means
        One of `CONTRASTS`, and intensities by class that replace its own. WM is 100.
    voxel_mm, slice_mm, slice_axis
        The voxel size, and the thickness of sagittal (0), coronal (1) or axial (2) slices.
    noise
        The SD of Rician noise, as a share of the brighter of WM and cortex.
    bias
        The range of the bias field over the brain: 0.2 is from about 0.9 to 1.1.
    slice_gain
        Alternate slices are this share brighter and darker, give or take a third of it.
    cortex_variation
        The SD of the cortex's intensity between regions, as a share of its difference from WM.
    """
    intensities = {name: float(row[CONTRASTS.index(contrast)]) for name, row in _MEANS.items()}
    intensities.update(means or {})
    for_cortex, for_bias, for_gain, for_noise = np.random.default_rng(seed).spawn(4)
    sizes = np.full(3, float(voxel_mm))
    sizes[slice_axis] = slice_mm or voxel_mm
    matrices = [_averaging(*axis) for axis in zip(head.labels.shape, sizes, strict=True)]

    lost = head.lost_cortex()
    shares = _shares(head, lost)
    truth = {name: _averaged(share, matrices).clip(max=1) for name, share in shares.items()}
    volumes = {name: float(share.sum(dtype=float)) / 1000 for name, share in shares.items()}
    volumes["tiv"] = sum(volumes[tissue] for tissue in TISSUE_CLASSES)
    gm, wm, csf = (truth[tissue] for tissue in TISSUE_CLASSES)
    pieces = ndimage.label(gm + wm + csf < 0.5)[0]
    mask = pieces != pieces[0, 0, -1]
    labels = np.where(csf >= np.maximum(gm, wm), np.uint8(3), (wm > gm) + np.uint8(1)) * mask

    ideal = by_label(intensities)[head.labels]
    if cortex_variation:
        spread = cortex_variation * (intensities["white_matter"] - intensities["cortex"])
        ideal += spread * head.where("cortex") * smooth_noise(ideal.shape, 15, for_cortex)
    ideal += lost * (intensities["csf"] - ideal)
    signal = _averaged(ideal, matrices)
    field = smooth_noise(signal.shape, 60 / sizes, for_bias)
    low, high = field[mask].min(), field[mask].max()
    signal *= np.exp(bias * (field - (low + high) / 2) / (high - low))
    slices = np.moveaxis(signal, slice_axis, -1)
    count = slices.shape[-1]
    slices *= 1 + slice_gain * ((-1) ** np.arange(count) + for_gain.standard_normal(count) / 3)
    sd = noise * max(intensities["white_matter"], intensities["cortex"])
    real, imaginary = sd * for_noise.standard_normal((2, *signal.shape), np.float32)

    affine = head.affine @ nb.affines.from_matvec(np.diag(sizes), (sizes - 1) / 2)
    centres = [
        ((np.arange(count) + 0.5) * size).astype(int) for count, size in zip(mask.shape, sizes, strict=True)
    ]

    def image(values: Array) -> nb.Nifti1Image:
        result = nb.Nifti1Image(values, affine)
        result.header.set_xyzt_units("mm")
        return result

    return Scan(
        image=image(np.sqrt(np.square(signal + real) + np.square(imaginary))),
        labels=image(labels),
        mask=image(mask.astype(np.uint8)),
        fractions={tissue: image(truth[tissue]) for tissue in TISSUE_CLASSES},
        lesions=image(truth["wm_lesions"]),
        ventricles=image(truth["ventricles"]),
        regions=image(head.labels[np.ix_(*centres)]),
        volumes=volumes,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description="Simulate a scan, and print its true volumes in mL.")
    parser.add_argument("label_map", type=Path)
    parser.add_argument("out_dir", type=Path)
    parser.add_argument("--contrast", choices=CONTRASTS, default="T1w")
    for name in ("voxel-mm", "slice-mm", "noise", "bias", "slice-gain", "cortex-variation"):
        parser.add_argument(f"--{name}", type=float, default=argparse.SUPPRESS)
    for name in ("slice-axis", "seed"):
        parser.add_argument(f"--{name}", type=int, default=argparse.SUPPRESS)
    options = vars(parser.parse_args())
    head, folder = Head.from_file(options.pop("label_map")), options.pop("out_dir")
    scan = simulate(head, **options)
    scan.save(folder, suffix=options["contrast"])
    print(*(f"{name}\t{volume:.1f}" for name, volume in scan.volumes.items()), sep="\n")


if __name__ == "__main__":
    main()
