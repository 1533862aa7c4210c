"""Simulate a scan of any contrast from a whole-head label map, with its true tissues.

python -m training.simulator.scan LABEL_MAP OUT_DIR [--contrast FLAIR] [--slice-mm 5] ...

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

from nipype_tissue.core.head.classes import Matter
from nipype_tissue.core.volume import Array, bounding_box

from .acquisition import Protocol
from .arrays import along_axes, smooth_noise
from .head import VENTRICLES, Head
from .matter import CONTRASTS, KIND_OF_LABEL, by_kind, names_of, typical_intensities

_TISSUES = {
    "GM": names_of(Matter.GM),
    "WM": names_of(Matter.WM, Matter.LESION),
    "CSF": names_of(Matter.CSF, Matter.MEMBRANE),
}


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


def _averaged(values: Array, matrices: list[Array]) -> Array:
    result = np.zeros([len(matrix) for matrix in matrices], np.float32)
    if values.any():
        box = bounding_box(values != 0)
        parts = [matrix[:, line] for matrix, line in zip(matrices, box, strict=True)]
        rows = [np.flatnonzero(part.any(axis=1)) for part in parts]
        cropped = [part[used] for part, used in zip(parts, rows, strict=True)]
        result[np.ix_(*rows)] = along_axes(values[box].astype(np.float32), cropped)
    return result


def _shares(head: Head, lost: Array) -> dict[str, Array]:
    shares = {name: head.where(*classes).astype(np.float32) for name, classes in _TISSUES.items()}
    shares["GM"] -= lost
    shares["CSF"] += lost
    return shares | {
        "wm_lesions": head.where("lesion"),
        "ventricles": head.where(*VENTRICLES, "choroid_plexus"),
    }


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
    motion: float = 0.0,
    cortex_variation: float = 0.0,
    seed: int = 0,
) -> Scan:
    """Simulate a scan. The same seed gives the same bias field and noise, whatever the anatomy.

    Parameters
    ----------
    contrast, means
        One of `CONTRASTS`, and intensities by kind of matter that replace its own. WM is 100.
    voxel_mm, slice_mm, slice_axis
        The voxel size, and the thickness of sagittal (0), coronal (1) or axial (2) slices.
    noise
        The SD of Rician noise, as a share of the brighter of WM and cortex.
    bias
        The range of the bias field over the brain: 0.2 is from about 0.9 to 1.1.
    slice_gain
        Alternate slices are this share brighter and darker, give or take a third of it.
    motion
        The strength of its ghosts and ripples; 0.2 is plain to see.
    cortex_variation
        The SD of the cortex's intensity between regions, as a share of its difference from WM.
    """
    intensities = typical_intensities(contrast) | dict(means or {})
    for_cortex, for_bias, for_scanner = np.random.default_rng(seed).spawn(3)
    sizes = np.full(3, float(voxel_mm))
    sizes[slice_axis] = slice_mm or voxel_mm
    sd = noise * max(intensities["white_matter"], intensities["cortex"])
    protocol = Protocol(tuple(sizes), noise=sd, slice_gain=slice_gain, motion=motion)
    matrices = protocol.averaging(head.labels.shape)

    lost = head.lost_cortex()
    shares = _shares(head, lost)
    truth = {name: _averaged(share, matrices).clip(max=1) for name, share in shares.items()}
    volumes = {name: float(share.sum(dtype=float)) / 1000 for name, share in shares.items()}
    volumes["tiv"] = sum(volumes[tissue] for tissue in _TISSUES)
    gm, wm, csf = (truth[tissue] for tissue in _TISSUES)
    pieces = ndimage.label(gm + wm + csf < 0.5)[0]
    mask = pieces != pieces[0, 0, -1]
    labels = np.where(csf >= np.maximum(gm, wm), np.uint8(3), (wm > gm) + np.uint8(1)) * mask

    ideal = by_kind(intensities)[KIND_OF_LABEL][head.labels]
    if cortex_variation:
        spread = cortex_variation * (intensities["white_matter"] - intensities["cortex"])
        ideal += spread * head.where("cortex") * smooth_noise(ideal.shape, 15, for_cortex)
    ideal += lost * (intensities["csf"] - ideal)
    field = smooth_noise(ideal.shape, 60, for_bias)
    inside = field[shares["WM"] + shares["GM"] + shares["CSF"] > 0]
    ideal *= np.exp(bias * (field - (inside.min() + inside.max()) / 2) / np.ptp(inside))

    affine = head.affine @ nb.affines.from_matvec(np.diag(sizes), (sizes - 1) / 2)
    centres = [
        ((np.arange(count) + 0.5) * size).astype(int) for count, size in zip(mask.shape, sizes, strict=True)
    ]

    def image(values: Array) -> nb.Nifti1Image:
        result = nb.Nifti1Image(values, affine)
        result.header.set_xyzt_units("mm")
        return result

    return Scan(
        image=image(protocol.acquire(ideal, for_scanner)),
        labels=image(labels),
        mask=image(mask.astype(np.uint8)),
        fractions={tissue: image(truth[tissue]) for tissue in _TISSUES},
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
    for name in ("voxel-mm", "slice-mm", "noise", "bias", "slice-gain", "motion", "cortex-variation"):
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
