"""``nipype-tissue demo``: segment and measure the Colin27 head, with no download."""

import argparse

from . import segment
from ._options import absolute_path, add_run_options

_EVERYTHING = ("--regions", "--thickness", "--output-spaces", "MNI152NLin2009cAsym:res-2")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("out_dir", type=absolute_path, metavar="OUT_DIR", help="folder for the results")
    add_run_options(parser)


def run(args: argparse.Namespace) -> None:
    from ..data import demo_path

    parser = argparse.ArgumentParser()
    segment.add_arguments(parser)
    # Options that are already in the namespace keep their values; the rest get segment's defaults.
    segment.run(parser.parse_args([str(demo_path()), *_EVERYTHING, "-o", str(args.out_dir)], args))
