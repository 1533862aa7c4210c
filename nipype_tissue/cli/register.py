"""``nipype-tissue register``: bring one scan, and its labels, onto another."""

import argparse

from ..errors import InputError
from ..methods import REGISTRATION_METHODS
from ._options import absolute_path, add_output_option, add_run_options, check_inputs, run_from_args

__all__: list[str] = []


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fixed", type=absolute_path, metavar="FIXED", help="the scan that stays")
    parser.add_argument(
        "moving", type=absolute_path, metavar="MOVING", help="the scan that is brought onto it"
    )
    add_output_option(parser)
    for flag, text in {
        "--labels": "labels of MOVING, to carry onto FIXED",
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
        help="of the rigid or affine stage (default: mutual information for rigid, which serves two "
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
    files = {
        "fixed_file": args.fixed,
        "moving_file": args.moving,
        "labels_file": args.labels,
        "fixed_mask_file": args.fixed_mask,
        "moving_mask_file": args.moving_mask,
        "lesion_file": args.lesion_mask,
    }
    for option in ("resolution", "stiffness"):
        if (value := getattr(args, option)) is not None and not 0.25 <= value <= 8:
            raise InputError(f"--{option} {value:g} is out of range; give a number from 0.25 to 8")
    check_inputs(args, *files.values())

    from nipype import Node, Workflow

    from ..interfaces import Publish
    from ..io.names import output_stem
    from ..workflows import init_register_wf

    register = init_register_wf(
        method=args.method,
        metric=args.metric or ("mutual-information" if args.method == "rigid" else "correlation"),
        resolution=args.resolution,
        stiffness=args.stiffness,
        with_labels=bool(args.labels),
        full_field=True,
        num_threads=args.threads,
    )
    register.inputs.inputnode.trait_set(**{field: str(path) for field, path in files.items() if path})
    parts = ["affine.txt"] if args.method in ("rigid", "affine") else ["warp.nii.gz", "affine.txt"]
    names: dict[str, str | list[str]] = {
        "transforms": [f"{{stem}}_{part}" for part in parts],
        "inverse_transforms": [f"{{stem}}_inverse_{part}" for part in parts],
        "warped_file": "{stem}_warped.nii.gz",
        "jacobian_file": "{stem}_jacobian.nii.gz",
        "labels_file": "{stem}_dseg.nii.gz",
    }
    stem = f"{output_stem(args.moving)}_to_{output_stem(args.fixed)}"
    sidecars = {"warped_file": {"Fixed": args.fixed.name, "Moving": args.moving.name, "Method": args.method}}
    publish = Node(
        Publish(names, stem=stem, sidecars=sidecars, out_dir=str(args.out_dir)),
        name="publish",
        n_procs=args.threads,
    )
    links = [(f"outputnode.{field}", field) for field in (*names, "warnings")]
    workflow = Workflow("register_command_wf")
    workflow.connect([(register, publish, [*links, (("outputnode.quality", _as_metadata), "metadata")])])
    print(*run_from_args(workflow, args).outputs["publish"]["out_files"], sep="\n")


def _as_metadata(quality: float) -> dict[str, float]:
    return {"MatchQuality": round(quality, 3)}
