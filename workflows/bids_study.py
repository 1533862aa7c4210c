"""Segment a BIDS study and summarise it, from Python.

    python workflows/bids_study.py BIDS_DIR OUT_DIR

This is what ``nipype-tissue bids`` does at its two levels. Copy it to choose scans by rules of your own,
or to carry on with the volumes.
"""

import argparse
import sys
from pathlib import Path

from nipype_tissue.errors import InputError
from nipype_tissue.io import find_scans
from nipype_tissue.workflows import segment_study, summarise_study


def run(bids_dir: Path, out_dir: Path, participants: list[str]) -> int:
    """Return the exit status: 1 if any scan failed."""
    # Such as channels=["FLAIR"], sessions=["baseline"] or filters={"t1w": {"acquisition": "mprage"}}.
    study = find_scans(bids_dir, participants=participants)

    # Scans run side by side, and those whose results are up to date are skipped.
    result = segment_study(study, out_dir, options={"method": "auto"})
    for name, error in result.failures.items():
        print(f"{name} failed: {error}", file=sys.stderr)

    if result.done or result.up_to_date:
        group = summarise_study(study, out_dir)
        for name in sorted({*group.outliers, *result.warnings}):
            print(f"Look at the report of {name}.", file=sys.stderr)
        print(f"Table: {group.table_file}\nReport: {group.report_file}")
    return 1 if result.failures else 0


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("bids_dir", type=Path)
    parser.add_argument("out_dir", type=Path)
    parser.add_argument("--participants", nargs="+", default=[], help="labels (default: all)")
    try:
        return run(**vars(parser.parse_args(argv)))
    except InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    sys.exit(main())
