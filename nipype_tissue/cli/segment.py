"""``nipype-tissue segment``: the whole pipeline on one head."""

import argparse
import sys
from pathlib import Path

from ..errors import InputError
from ..methods import CONTRASTS, get_method
from ._method_options import add_method_options, method_parameters
from ._options import (
    absolute_path,
    add_output_option,
    add_run_options,
    add_strip_options,
    check_inputs,
    run_from_args,
)

__all__: list[str] = []


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "images",
        type=absolute_path,
        nargs="+",
        metavar="IMAGE",
        help="scans of one head; results lie on the first one's grid",
    )
    add_output_option(parser)
    add(
        "--contrast",
        nargs="+",
        choices=CONTRASTS,
        default=[],
        help="each scan's weighting (default: from its name, or measured)",
    )
    add("--mask", type=absolute_path, metavar="FILE", help="a brain mask, in place of skull stripping")
    add(
        "--priors",
        type=absolute_path,
        nargs=3,
        default=[],
        metavar=("GM", "WM", "CSF"),
        help="tissue probability maps in the scan's space, in place of the template's",
    )
    add_strip_options(parser)
    add("--no-report", dest="report", action="store_false", help="leave out the HTML report")
    add_method_options(parser)
    add_run_options(parser)


def run(args: argparse.Namespace) -> None:
    if args.contrast and len(args.contrast) != len(args.images):
        raise InputError(
            f"--contrast names {len(args.contrast)} for {len(args.images)} scans; give one for each"
        )
    parameters = method_parameters(args)
    get_method(args.method, **parameters)
    check_inputs(args, *args.images, args.mask, args.lesion_mask, *args.priors)

    from ..io.tables import read_table
    from ..workflows import init_derivatives_wf, init_segment_wf

    segment = init_segment_wf(
        method=args.method,
        parameters=parameters,
        contrasts=args.contrast,
        skull_strip=args.skull_strip,
        atlases=args.atlases,
        with_priors=bool(args.priors),
        report=args.report,
        num_threads=args.threads,
    )
    workflow = init_derivatives_wf(out_dir=args.out_dir, segment_wf=segment, num_threads=args.threads)
    inputs = workflow.inputs.inputnode
    inputs.in_files = list(map(str, args.images))
    if args.mask:
        inputs.mask_file = str(args.mask)
    if args.priors:
        inputs.prior_files = list(map(str, args.priors))
    if args.lesion_mask:
        inputs.lesion_file = str(args.lesion_mask)
    published = run_from_args(workflow, args).outputs["publish"]["published"]
    volumes = (f"{row['name']} {float(row['volume_ml']):.1f}" for row in read_table(published["volumes"]))
    print(f"Volumes in mL: {', '.join(volumes)}", file=sys.stderr)
    print(f"Report: {published['report']}" if args.report else f"Results: {Path(published['labels']).parent}")
