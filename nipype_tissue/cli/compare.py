"""``nipype-tissue compare``: several methods on a scan with a reference, or on a grid of phantoms."""

import argparse
import sys

from ..errors import InputError
from ..methods import CONTRASTS, METHODS, parse_method
from ._options import (
    absolute_path,
    add_output_option,
    add_run_options,
    check_inputs,
    positive_int,
    runner_options,
)

_DEFAULT_METHODS = ["auto", "kmeans", "hmrf-hcf", "gpv", "gpv-hmrf"]
_FOR_SCANS = ("reference", "mask", "mixels")
_FOR_PHANTOMS = ("noise", "bias", "shape", "slice_thickness", "seed")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("images", type=absolute_path, nargs="*", metavar="IMAGE", help="scans of one head; none for phantoms")
    add_output_option(parser)
    add(
        "--methods",
        nargs="+",
        default=_DEFAULT_METHODS,
        metavar="NAME[:KEY=VALUE,...]",
        help=f"any of {', '.join(METHODS)}, with any changed parameters, as in gpv-hmrf:beta=0.6,bias=yes "
        f"(default: {' '.join(_DEFAULT_METHODS)})",
    )
    add(
        "--contrast",
        nargs="+",
        choices=CONTRASTS,
        default=[],
        help="each scan's contrast, or the contrasts to simulate",
    )
    add(
        "--fractions",
        type=absolute_path,
        nargs=3,
        default=[],
        metavar=("GM", "WM", "CSF"),
        help="true tissue fractions: of the scan, or to simulate from (default: a made-up brain)",
    )
    add(
        "--atlases", type=absolute_path, metavar="DIR", help="labelled atlases, for the methods that use them"
    )

    add = parser.add_argument_group("on a scan").add_argument
    add(
        "--reference",
        type=absolute_path,
        metavar="FILE",
        help="true labels: 1 GM, 2 WM, 3 CSF; 0 is not scored",
    )
    add("--mixels", type=absolute_path, metavar="FILE", help="true five classes, for PerGood and PerFault")
    add("--mask", type=absolute_path, metavar="FILE", help="a brain mask, in place of skull stripping")

    add = parser.add_argument_group("on phantoms").add_argument
    add(
        "--noise",
        type=float,
        nargs="+",
        metavar="PERCENT",
        help="noise levels, in percent of the brightest tissue (default: 1 3 5 7 9)",
    )
    add("--bias", type=float, nargs="+", metavar="PERCENT", help="span of the bias field (default: 0 20 40)")
    add(
        "--shape",
        type=positive_int,
        nargs=3,
        metavar="N",
        help="size of the made-up brain in voxels (default: 96 112 88)",
    )
    add(
        "--slice-thickness",
        type=float,
        metavar="MM",
        help="thickness of the axial slices (default: that of the fractions)",
    )
    add("--seed", type=int, help="chooses the noise and the bias fields (default: 0)")
    add_run_options(parser)


def run(args: argparse.Namespace) -> int:
    given = {key: value for key in (*_FOR_SCANS, *_FOR_PHANTOMS) if (value := getattr(args, key)) is not None}
    for key in given.keys() & set(_FOR_PHANTOMS if args.images else _FOR_SCANS):
        need = (
            "is for phantoms; leave it out, or the scans"
            if args.images
            else "is for a scan; name the scan first"
        )
        raise InputError(f"--{key.replace('_', '-')} {need}")
    if args.images and not args.reference:
        raise InputError(
            f"{args.images[0]} has nothing to be scored against; give its labels with --reference"
        )
    if args.images and args.contrast and len(args.contrast) != len(args.images):
        raise InputError(
            f"--contrast names {len(args.contrast)} for {len(args.images)} scans; give one for each"
        )
    for method in args.methods:
        parse_method(method)
    check_inputs(args, *args.fractions, args.reference, args.mask, args.mixels, scans=args.images)

    from ..studies.method_comparison import compare_on_phantoms, compare_on_scan

    options = {"out_dir": args.out_dir, "methods": args.methods, "fractions": args.fractions, **given}
    options |= {"atlases": args.atlases, "num_threads": args.threads, **runner_options(args)}
    if args.images:
        result = compare_on_scan(args.images, contrasts=args.contrast, **options)
    else:
        result = compare_on_phantoms(contrasts=args.contrast or ["T1w"], **options)
    failed = list(
        dict.fromkeys(f"{row['method']} failed: {row['error']}" for row in result.rows if "error" in row)
    )
    for line in failed:
        print(line, file=sys.stderr)
    print(f"Table: {result.table_file}\nReport: {result.report_file}")
    return 1 if failed else 0
