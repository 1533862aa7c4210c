"""``nipype-tissue strip``: write the mask of the brain and the CSF around it."""

import argparse
from typing import Any

from ..errors import InputError
from ..methods import CONTRASTS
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
    add("image", type=absolute_path, metavar="IMAGE", help="a T1w, T2w, PDw or FLAIR scan of a head")
    add_output_option(parser)
    add(
        "--contrast",
        choices=CONTRASTS,
        default="unknown",
        help="the scan's weighting (default: from its name, or measured)",
    )
    add(
        "--strategy",
        choices=["template", "morphology"],
        default="template",
        help="template, the default, refines a registered mask on the image; "
        "morphology needs no template, and is less accurate",
    )
    add("--atlases", type=absolute_path, metavar="DIR", help="take the majority vote of these atlases' masks")
    add_strip_options(parser)
    add_run_options(parser)


def run(args: argparse.Namespace) -> None:
    if args.strategy == "morphology" and (args.lesion_mask or args.skull_strip == "skip"):
        raise InputError("--strategy morphology takes no --lesion-mask or --skull-strip skip; leave one out")
    if args.atlases and (args.strategy == "morphology" or args.skull_strip == "skip"):
        raise InputError("--atlases takes no --strategy morphology or --skull-strip skip; leave one out")
    check_inputs(args, args.image, args.lesion_mask)

    from nipype import Node, Workflow

    from ..interfaces import Publish

    strip, prefix = (
        (_by_morphology(args), "") if args.strategy == "morphology" else (_by_template(args), "outputnode.")
    )
    publish = Node(
        Publish(
            names={"mask": "{stem}_desc-brain_mask.nii.gz", "ranking": "{stem}_atlases.tsv"},
            sidecars={"mask": {"Type": "Brain"}},
            source_files=[str(args.image)],
            out_dir=str(args.out_dir),
        ),
        name="publish",
        n_procs=args.threads,
    )
    workflow = Workflow("strip_command_wf")
    workflow.connect([(strip, publish, [(f"{prefix}mask_file", "mask"), (f"{prefix}warnings", "warnings")])])
    if args.atlases:
        workflow.connect(strip, "outputnode.ranking_file", publish, "ranking")
    print(run_from_args(workflow, args).outputs["publish"]["published"]["mask"])


def _by_template(args: argparse.Namespace) -> Any:
    from ..workflows import init_atlas_strip_wf, init_strip_wf

    options = {"contrast": args.contrast, "skull_strip": args.skull_strip, "num_threads": args.threads}
    strip = init_atlas_strip_wf(atlases=args.atlases, **options) if args.atlases else init_strip_wf(**options)
    strip.inputs.inputnode.in_file = str(args.image)
    if args.lesion_mask:
        strip.inputs.inputnode.lesion_file = str(args.lesion_mask)
    return strip


def _by_morphology(args: argparse.Namespace) -> Any:
    from nipype import Node

    from ..interfaces import MorphologicalStrip

    strip = MorphologicalStrip(
        in_file=str(args.image), contrast=args.contrast, force=args.skull_strip == "force"
    )
    return Node(strip, name="strip_by_morphology", n_procs=args.threads, mem_gb=0.5)
