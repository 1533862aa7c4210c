"""Time per subject and peak memory of the BIDS app, on studies of several sizes.

    python -m benchmarks.study [--subjects 10 100] [--keep DIR]

The heads have 4 mm voxels, so that what grows with the study is not hidden by the work on each scan.
Run ``nipype-tissue warmup`` first.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from tests.studies import new_study, place, save_head

from ._process import run_tool
from ._tables import table


def make_study(root: Path, subjects: int) -> Path:
    """Heads of different sizes and noise."""
    new_study(root, f"{subjects} simulated heads")
    for number, size in enumerate(np.random.default_rng(0).normal(0.9, 0.025, subjects), 1):
        save_head(place(root, f"sub-{number:03}_T1w.nii.gz"), seed=number, size=size)
    return root


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--subjects", type=int, nargs="+", default=[10, 100])
    parser.add_argument("--keep", type=Path, help="a new folder in which to leave the studies and results")
    args = parser.parse_args()
    rows = []
    with tempfile.TemporaryDirectory() as temporary:
        for count in args.subjects:
            folder = (args.keep or Path(temporary)) / str(count)
            command = "bids", make_study(folder / "raw", count), folder / "out"
            first, second = (run_tool(*command, "participant", "--threads", 1) for _ in range(2))
            later = (f"{usage.cpu_seconds:.1f} s" for usage in (second, run_tool(*command, "group")))
            rows.append([count, f"{first.cpu_seconds / count:.2f} s", f"{first.peak_gb:.3f} GB", *later])
    print(table(["subjects", "CPU time per subject", "peak memory", "second run", "`group`"], rows))


if __name__ == "__main__":
    main()
