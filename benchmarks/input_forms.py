"""Segment one scan as different people would store it, and compare each result with the clean file's.

python -m benchmarks.input_forms SCAN [--mask FILE] [--only FORM ...]
"""

import argparse
import sys
import tempfile
from collections.abc import Iterator
from contextlib import redirect_stdout
from pathlib import Path

import nibabel as nb
import numpy as np
from nibabel.affines import from_matvec

from nipype_tissue.cli.main import main as nipype_tissue
from nipype_tissue.core.metrics.scores import compare_fractions, compare_labels
from nipype_tissue.core.tissues import TISSUES
from nipype_tissue.core.volume import Array, Volume
from nipype_tissue.io import read_labels, read_map, read_mask, read_scan


def head_forms(data: Array, affine: Array) -> Iterator[tuple[str, nb.Nifti1Image]]:
    """The clean head, and then each other form of it."""
    yield "clean", nb.Nifti1Image(data, affine)
    yield "turned", nb.Nifti1Image(data, affine).as_reoriented(np.array([[2, -1], [0, 1], [1, -1]]))
    yield "shifted", nb.Nifti1Image(data, from_matvec(np.eye(3), [200, -200, 200]) @ affine)
    yield "oblique", nb.Nifti1Image(data, from_matvec(nb.eulerangles.euler2mat(0.2, 0.15, -0.25)) @ affine)
    yield "sheared", nb.Nifti1Image(data, from_matvec(np.eye(3) + 0.02 * np.eye(3, k=1)) @ affine)
    yield "tiny", nb.Nifti1Image(data * 1e-6, affine)
    yield "huge", nb.Nifti1Image(data * 1e6, affine)
    yield "z-scored", nb.Nifti1Image((data - data.mean()) / data.std(), affine)
    spoilt = data.copy()
    voxels = np.random.default_rng(0).choice(np.flatnonzero(data > data.mean()), 30, replace=False)
    spoilt.flat[voxels] *= np.repeat([1000, np.nan, np.inf], 10)
    yield "bad-voxels", nb.Nifti1Image(spoilt, affine)


def stripped_forms(data: Array, affine: Array, brain: Array) -> Iterator[tuple[str, nb.Nifti1Image]]:
    """The brain on a zero background, and then each other form of it."""
    yield "clean", nb.Nifti1Image(data * brain, affine)
    yield "nan-outside", nb.Nifti1Image(np.where(brain, data, np.nan), affine)
    scores = (data * brain - data[brain].mean()) / data[brain].std()
    yield "z-scored", nb.Nifti1Image(scores, affine)
    yield "z-scored-on-zero", nb.Nifti1Image(scores * brain, affine)


def segment(image: nb.Nifti1Image) -> tuple[Array, Array]:
    """Labels and fractions, in the axis order that every form is read in."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        image.to_filename(folder / "x_T1w.nii")
        with redirect_stdout(sys.stderr):
            if status := nipype_tissue(["segment", str(folder / "x_T1w.nii"), "-o", name, "--no-report"]):
                raise SystemExit(status)
        fractions = [read_map(folder / f"x_label-{tissue}_probseg.nii.gz").data for tissue in TISSUES]
        return read_labels(folder / "x_dseg.nii.gz").data, np.stack(fractions)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scan")
    parser.add_argument("--mask", help="strip the scan with this mask, and try the forms of a stripped scan")
    parser.add_argument("--only", nargs="+", metavar="FORM")
    args = parser.parse_args()
    scan = read_scan(args.scan)
    data, affine = scan.data.T, scan.affine[:, [2, 1, 0, 3]]
    forms = head_forms(data, affine)
    if args.mask:
        forms = stripped_forms(data, affine, read_mask(args.mask, scan).data.T)

    clean = [Volume(array, scan.affine) for array in segment(next(forms)[1])]
    print("| form | lowest Dice | largest volume change, % |\n|---|---|---|")
    for name, image in forms:
        if not args.only or name in args.only:
            labels, fractions = map(scan.with_data, segment(image))
            dice = min(scores.dice for scores in compare_labels(clean[0], labels, distances=False))
            change = np.abs(compare_fractions(clean[1], fractions).volume_error_percent).max()
            print(f"| {name} | {dice:.4f} | {change:.2f} |", flush=True)


if __name__ == "__main__":
    main()
