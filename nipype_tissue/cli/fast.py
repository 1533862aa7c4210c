"""``nipype-tissue fast``: the options and file names of FSL's ``fast``, for shell scripts."""

import argparse
import os
from pathlib import Path
from typing import Any

from ..errors import InputError
from ._options import absolute_path, add_run_options, check_inputs, positive_int, run_from_args

# Flags, by the trait of interfaces.compat.FAST that each sets.
_SWITCHES = {
    "segments": (["-g", "--segments"], "write a binary image of each class, _seg_N"),
    "output_biasfield": (["-b"], "write the bias field, _bias"),
    "output_biascorrected": (["-B"], "write the input divided by the bias field, _restore"),
    "probability_maps": (["-p"], "write each class's probability, _prob_N"),
    "no_bias": (["-N", "--nobias"], "estimate no bias field"),
    "no_pve": (["--nopve"], "leave out _pve_N and _pveseg"),
    "use_priors": (["-P", "--Prior"], "use the template's priors, as is done anyway for three classes"),
}
_VALUES: dict[str, tuple[list[str], Any, str]] = {
    "img_type": (["-t", "--type"], int, "1 T1w, 2 T2w, 3 PDw; 2 numbers the classes from the brightest"),
    "number_classes": (["-n", "--class"], int, "number of classes, from 1 to 10 (default: 3)"),
    "hyper": (["-H", "--Hyper"], float, "spatial smoothness, from 0 to 1 (default: 0.1)"),
    "bias_iters": (["-I", "--iter"], int, "0 estimates no bias field; other values have no effect"),
    "iters_afterbias": (["-O", "--fixed"], int, "has no effect"),
    "segment_iters": (["-W", "--init"], int, "has no effect"),
    "bias_lowpass": (["-l", "--lowpass"], float, "has no effect"),
    "init_seg_smooth": (["-f", "--fHard"], float, "has no effect"),
    "mixel_smooth": (["-R", "--mixel"], float, "has no effect"),
    "init_transform": (["-a"], absolute_path, "has no effect"),
}
_REFUSED = {
    "other_priors": ["-A"],
    "manual_seg": ["-s", "--manualseg"],
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "images",
        nargs="+",
        type=_image,
        metavar="IMAGE",
        help="a stripped brain; the extension may be left off",
    )
    add(
        "-o",
        "--out",
        type=absolute_path,
        metavar="BASE",
        help="prefix of the output files (default: the last image's)",
    )
    add("-S", "--channels", type=positive_int, metavar="N", help="number of images (default: those given)")
    for name, (flags, text) in _SWITCHES.items():
        add(*flags, dest=name, action="store_const", const=True, help=text)
    for name, (flags, kind, text) in _VALUES.items():
        add(*flags, dest=name, type=kind, metavar="FILE" if kind is absolute_path else "N", help=text)
    for name, flags in _REFUSED.items():
        add(*flags, dest=name, nargs=3 if name == "other_priors" else None, help=argparse.SUPPRESS)
    add_run_options(parser)
    parser.epilog = "Files end in .nii.gz, or in .nii if FSLOUTPUTTYPE is NIFTI."


def run(args: argparse.Namespace) -> None:
    for name, flags in _REFUSED.items():
        if getattr(args, name):
            raise InputError(
                f"{flags[0]} cannot be honoured: the shipped template gives the first guess; leave it out"
            )
    if args.init_transform and not args.init_transform.is_file():
        raise InputError(f"-a names {args.init_transform}, which is not a file; it can be left out")
    if args.channels not in (None, len(args.images)):
        raise InputError(f"-S is {args.channels}, but there are {len(args.images)} images; make them agree")
    check_inputs(args, scans=args.images)

    from nipype import Node, Workflow
    from nipype.interfaces.base import TraitError

    from ..interfaces.compat import FAST
    from ..interfaces.compat.base import NIFTI_EXTENSIONS
    from ..interfaces.compat.fast import describe_order
    from ..io.files.names import image_stem

    output_type = os.environ.get("FSLOUTPUTTYPE") or "NIFTI_GZ"
    if output_type not in NIFTI_EXTENSIONS:
        raise InputError(f"FSLOUTPUTTYPE is {output_type}; set it to {' or '.join(NIFTI_EXTENSIONS)}")
    # With no extension it names no file, which the cache would take for an input.
    base = args.out or args.images[-1]
    fast = FAST(
        in_files=list(map(str, args.images)),
        out_basename=str(base.with_name(image_stem(base))),
        output_type=output_type,
        verbose=args.verbose,
    )
    for name in (*_SWITCHES, *_VALUES):
        if (value := getattr(args, name)) is not None:
            try:
                setattr(fast.inputs, name, value)
            except TraitError:
                flag = _VALUES[name][0][0]
                raise InputError(f"{flag} cannot be {value}; see nipype-tissue fast --help") from None
    workflow = Workflow("fast_command_wf")
    workflow.add_nodes([Node(fast, name="fast", n_procs=args.threads)])
    print(describe_order(run_from_args(workflow, args).outputs["fast"]["class_names"]))


def _image(text: str) -> Path:
    """FSL's programs take an image's name without its extension."""
    path = absolute_path(text)
    names = (path.with_name(path.name + extension) for extension in (".nii.gz", ".nii", ".hdr"))
    found = [] if path.is_file() else [name for name in names if os.path.lexists(name)]
    if len(found) > 1:
        raise argparse.ArgumentTypeError(
            f"{text} could be {found[0].name} or {found[1].name}; give the whole name"
        )
    return found[0] if found else path
