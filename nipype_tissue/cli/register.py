"""``nipype-tissue register``: bring one scan, and its labels, onto another."""

import argparse

from ..methods import REGISTRATION_METHODS
from ._options import (
    absolute_path,
    add_output_option,
    add_run_options,
    check_inputs,
    needs_workflow,
    run_and_publish,
    set_files,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fixed", type=absolute_path, metavar="FIXED", help="the fixed (reference) scan")
    parser.add_argument(
        "moving", type=absolute_path, metavar="MOVING", help="the moving scan, which is registered to it"
    )
    add_output_option(parser)
    for flag, text in {
        "--labels": "labels of MOVING, to resample onto FIXED",
        "--fixed-mask": "match only this part of FIXED, and 10 mm around it",
        "--moving-mask": "match only this part of MOVING, and 10 mm around it",
        "--lesion-mask": "leave these voxels of FIXED out of the match",
    }.items():
        parser.add_argument(flag, type=absolute_path, metavar="FILE", help=text)
    parser.add_argument(
        "--method",
        choices=REGISTRATION_METHODS,
        default="local-correlation",
        metavar="NAME",
        help="; ".join(f"{name}: {text}" for name, text in REGISTRATION_METHODS.items())
        + " (default: the first)",
    )
    parser.add_argument(
        "--metric",
        choices=["correlation", "mutual-information"],
        help="similarity measure of the rigid or affine stage "
        "(default: mutual information for rigid, which serves two "
        "contrasts of one head; otherwise correlation)",
    )
    parser.add_argument(
        "--resolution",
        type=float,
        metavar="MM",
        help="finest voxel size used (default: FIXED's, from 1 to 2)",
    )
    parser.add_argument(
        "--stiffness", type=float, default=1.0, metavar="X", help="scales the warp's smoothing (default: 1)"
    )
    add_run_options(parser)


def run(args: argparse.Namespace) -> None:
    from ..api.registration import checked_options, pair_stem, provenance, register

    options = checked_options(args.method, args.metric, args.resolution, args.stiffness)
    images = {key: getattr(args, key) for key in ("labels", "fixed_mask", "moving_mask", "lesion_mask")}
    check_inputs(args, *images.values(), scans=[args.fixed, args.moving])
    if not needs_workflow(args):
        result = register(args.fixed, args.moving, threads=args.threads, progress=True, **images, **options)
        print(*result.save(args.out_dir).files, sep="\n")
        return

    from ..workflows import init_register_wf

    workflow = init_register_wf(
        with_labels=bool(args.labels), full_field=True, num_threads=args.threads, **options
    )
    set_files(
        workflow.inputs.inputnode,
        fixed_file=args.fixed,
        moving_file=args.moving,
        labels_file=args.labels,
        fixed_mask_file=args.fixed_mask,
        moving_mask_file=args.moving_mask,
        lesion_file=args.lesion_mask,
    )
    stem, entries = (
        pair_stem(args.fixed, args.moving),
        provenance(args.fixed, args.moving, method=args.method),
    )
    print(
        *run_and_publish(workflow, args, stem=stem, provenance=entries).outputs["publish"]["out_files"],
        sep="\n",
    )
