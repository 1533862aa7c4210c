"""Register MICCAI 2012 atlases to targets, and score the structures that each transform carries over.

python -m benchmarks.registration DATA [--methods NAME ...] [--pairs 1000:1013 ...]
"""

import argparse
import time
from pathlib import Path
from typing import NamedTuple, get_args

import numpy as np

from nipype_tissue.core.registration import match_quality, register, resample
from nipype_tissue.core.registration.deformable import WarpMethod
from nipype_tissue.core.volume import Array
from nipype_tissue.io import read_labels, read_scan

PAIRS = ("1000:1013", "1007:1014", "1001:1003", "1009:1015", "1011:1017", "1012:1036")
_SMALLEST_STRUCTURE = 100


class Score(NamedTuple):
    dice: float
    least_jacobian: float
    quality: float
    cpu_seconds: float


def structure_dice(truth: Array, found: Array) -> float:
    """Mean Dice over the true structures of at least 100 voxels."""
    size = max(truth.max(), found.max()) + 1
    both, true, given = (
        np.bincount(x.ravel(), minlength=size) for x in (truth[truth == found], truth, found)
    )
    scored = np.flatnonzero(true[1:] >= _SMALLEST_STRUCTURE) + 1
    return float(np.mean(2 * both[scored] / (true + given)[scored]))


def score_pair(data: Path, pair: str, method: WarpMethod = "local-correlation") -> Score:
    """Register ``atlas:target`` at the default settings."""
    folder, (atlas, target) = data / "miccai2012", pair.split(":")
    moving = read_scan(folder / "atlases" / f"sub-{atlas}_T1w.nii.gz")
    fixed = read_scan(folder / "targets" / f"sub-{target}_T1w.nii.gz")
    labels, truth = (read_labels(folder / "structures" / f"sub-{n}_dseg.nii.gz") for n in (atlas, target))
    start = time.process_time()
    transform = register(fixed, moving, method=method)
    seconds = time.process_time() - start
    found = resample(labels, truth.grid, transform, interpolation="label")
    jacobian = resample(transform.jacobian(), truth.grid, extend=True).data[truth.data > 0]
    quality = match_quality(fixed, moving, transform)
    return Score(structure_dice(truth.data, found.data), float(jacobian.min()), quality, seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds miccai2012/")
    parser.add_argument("--methods", nargs="+", choices=get_args(WarpMethod), default=["local-correlation"])
    parser.add_argument("--pairs", nargs="+", default=PAIRS, metavar="ATLAS:TARGET")
    args = parser.parse_args()
    print("method", "pair", *Score._fields, sep="\t")
    for method in args.methods:
        scores = [score_pair(args.data, pair, method) for pair in args.pairs]
        for name, score in zip([*args.pairs, "mean"], [*scores, np.mean(scores, axis=0)], strict=True):
            print(method, name, *(f"{value:.3f}" for value in score), sep="\t", flush=True)


if __name__ == "__main__":
    main()
