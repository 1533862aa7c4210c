"""Compare segmentation methods as the noise and the bias field grow, from Python.

    python workflows/method_comparison.py OUT_DIR

This is what ``nipype-tissue compare`` does on phantoms. Copy it to try other methods and parameters, or
to carry on with the scores. ``compare_on_scan`` does the same for a scan with a reference.
"""

import argparse
import sys
from pathlib import Path

from nipype_tissue.errors import InputError
from nipype_tissue.workflows import compare_on_phantoms

# Does a Markov field help against noise, and does estimating the bias field help against bias?
METHODS = ["auto", "gpv", "gpv-hmrf", "gpv-hmrf:bias=yes"]


def run(out_dir: Path, noise: list[float], bias: list[float], shape: list[int], fractions: list[Path]) -> int:
    """Return the exit status: 1 if any run failed."""
    # Such as contrasts=["T1w", "T2w"], slice_thickness=3, or work_dir=... with plugin="SLURM".
    result = compare_on_phantoms(
        out_dir, methods=METHODS, noise=noise, bias=bias, shape=shape, fractions=fractions
    )

    scored = [row for row in result.rows if "error" not in row]
    for case in sorted({(row["noise"], row["bias"]) for row in scored}):
        best = max(
            (row for row in scored if (row["noise"], row["bias"]) == case), key=lambda row: row["dice"]
        )
        print(
            f"Noise {case[0]:g} %, bias {case[1]:g} %: {best['method']} is best, at Dice {best['dice']:.3f}"
        )
    print(f"Table: {result.table_file}\nReport: {result.report_file}")
    return 1 if len(scored) < len(result.rows) else 0


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("out_dir", type=Path)
    parser.add_argument("--noise", type=float, nargs="+", default=[1, 5, 9], help="in percent")
    parser.add_argument("--bias", type=float, nargs="+", default=[0, 40], help="in percent")
    parser.add_argument("--shape", type=int, nargs=3, default=[96, 112, 88], help="of the made-up brain")
    parser.add_argument(
        "--fractions", type=Path, nargs=3, default=[], help="GM, WM and CSF maps to use instead"
    )
    try:
        sys.exit(run(**vars(parser.parse_args())))
    except InputError as error:
        parser.error(str(error))
