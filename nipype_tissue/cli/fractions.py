"""``nipype-tissue fractions``: a scan's tissue fractions in the voxels of another image."""

import argparse

from .._resources import available_cpus
from ..errors import InputError
from ._options import absolute_path, check_inputs, positive_int


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "results", type=absolute_path, metavar="RESULTS_DIR", help="a folder that segment or bids has written"
    )
    add(
        "--like",
        type=absolute_path,
        required=True,
        metavar="IMAGE",
        help="a PET, ASL, fMRI or diffusion image or series, or a NIfTI-MRS file",
    )
    add("-o", "--out-dir", type=absolute_path, help="folder for the maps; one voxel's numbers need none")
    add("--scan", metavar="STEM", help="how the names of the scan's results start, if there are several")
    add(
        "--transform",
        type=absolute_path,
        nargs="+",
        action="extend",
        metavar="FILE",
        help="ITK's files, as antsApplyTransforms takes them to resample the scan onto IMAGE "
        "(default: the headers place IMAGE)",
    )
    add("--inverse", action="store_true", help="the transform resamples IMAGE onto the scan")
    add("--align", action="store_true", help="align IMAGE rigidly to the scan first")
    add(
        "--threads",
        type=positive_int,
        default=available_cpus(),
        metavar="N",
        help="number of threads, which does not change the result (default: all available CPUs)",
    )
    add("-v", "--verbose", action="store_true", help="show tracebacks")


def run(args: argparse.Namespace) -> None:
    from ..api.voxel_fractions import fractions
    from ..io.images.series import Series

    check_inputs(args)
    if not args.out_dir and max(Series(args.like).grid.shape) > 1:
        raise InputError(f"{args.like} has more than one voxel; give a folder for its maps with -o")
    options = {name: getattr(args, name) for name in ("scan", "transform", "inverse", "align", "threads")}
    result = fractions(args.results, args.like, progress=True, **options)
    files = result.save(args.out_dir).files if args.out_dir else []
    print(*[f"{name}\t{value:.4f}" for name, value in (result.values or {}).items()] or files, sep="\n")
