"""``nipype-tissue relaxometry``: T1, T2 and proton-density maps from a spin-echo series."""

import argparse

from ._options import absolute_path, add_output_option, add_run_options, check_inputs, run_from_args

_MAPS = {"t1_file": ("T1map", "s"), "t2_file": ("T2map", "s"), "pd_file": ("PDmap", "arbitrary")}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "images",
        type=absolute_path,
        nargs="+",
        metavar="IMAGE",
        help="spin-echo images on one intensity scale; the maps lie on the first one's grid",
    )
    add_output_option(parser)
    for flag, name in ("--tr", "repetition"), ("--te", "echo"):
        about = f"{name} times in ms, one for each image or one for all (default: from the BIDS sidecars)"
        add(flag, type=float, nargs="+", default=[], metavar="MS", help=about)
    add("--mask", type=absolute_path, metavar="FILE", help="the voxels to fit (default: the whole head)")
    add(
        "--no-motion-correction",
        dest="correct_motion",
        action="store_false",
        help="do not align the images first",
    )
    add_run_options(parser)


def run(args: argparse.Namespace) -> None:
    check_inputs(args, *args.images, args.mask)

    from ..core.spin_echo import determined_times
    from ..io.bids.sidecars import read_times
    from ..io.files.names import series_stem

    tr, te = read_times(args.images, "TR", args.tr), read_times(args.images, "TE", args.te)
    determined_times(tr, te)

    from nipype import Node, Workflow

    from ..interfaces import Publish
    from ..workflows import init_relaxometry_wf

    maps = init_relaxometry_wf(correct_motion=args.correct_motion, num_threads=args.threads)
    maps.inputs.inputnode.trait_set(in_files=list(map(str, args.images)), repetition_times=tr, echo_times=te)
    if args.mask:
        maps.inputs.inputnode.mask_file = str(args.mask)
    names = {field: f"{{stem}}_{suffix}.nii.gz" for field, (suffix, _) in _MAPS.items()}
    names["failed_file"] = "{stem}_desc-failed_mask.nii.gz"
    made = {"SourceFiles": [image.name for image in args.images], "SkullStripped": bool(args.mask)}
    sidecars = {field: {"Units": units, **made} for field, (_, units) in _MAPS.items()}
    sidecars["failed_file"] = {"Type": "ROI", "Description": "Voxels whose values cannot be trusted"}
    sink = Publish(names, stem=series_stem(args.images), sidecars=sidecars, out_dir=str(args.out_dir))
    publish = Node(sink, name="publish", n_procs=args.threads, mem_gb=0.3)
    workflow = Workflow("relaxometry_command_wf")
    workflow.connect(
        [(maps, publish, [(f"outputnode.{field}", field) for field in (*names, "metadata", "warnings")])]
    )
    print(*run_from_args(workflow, args).outputs["publish"]["published"].values(), sep="\n")
