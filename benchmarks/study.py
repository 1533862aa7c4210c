"""Time per subject and peak memory of the BIDS app, on studies of several sizes.

    python -m benchmarks.study [--subjects 3 30] [--rows 100 1000] [--keep DIR]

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


def repeat_subjects(root: Path, subjects: int, total: int) -> None:
    """Copy the first subjects' folders, raw or derived, until there are ``total``."""
    for number in range(subjects + 1, total + 1):
        old, new = f"sub-{(number - 1) % subjects + 1:03}", f"sub-{number:03}"
        for path in (root / old).rglob("*.*"):
            copy = root / str(path.relative_to(root)).replace(old, new)
            copy.parent.mkdir(parents=True, exist_ok=True)
            if path.suffix == ".json":
                copy.write_text(path.read_text().replace(old, new))
            elif not copy.exists():
                copy.hardlink_to(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--subjects", type=int, nargs="+", default=[3, 30])
    parser.add_argument("--keep", type=Path, help="a new folder in which to leave the studies and results")
    parser.add_argument("--rows", type=int, nargs="+", default=[100, 1000], help="of the group level")
    args = parser.parse_args()
    rows = []
    with tempfile.TemporaryDirectory() as temporary:
        for count in args.subjects:
            folder = (args.keep or Path(temporary)) / str(count)
            command = "bids", make_study(folder / "raw", count), folder / "out"
            for title in "subjects", "subjects, all done already":
                rows.append((f"{count} {title}", run_tool(*command, "participant", "--threads", 1)))
        for total in args.rows:
            for root in folder / "raw", folder / "out":
                repeat_subjects(root, count, total)
            rows.append((f"`group` on {total} scans", run_tool(*command, "group")))
    cells = [[job, f"{usage.cpu_seconds:.1f}", f"{usage.peak_gb:.2f}"] for job, usage in rows]
    print(table(["job", "CPU seconds", "peak GB"], cells))


if __name__ == "__main__":
    main()
