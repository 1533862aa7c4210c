"""``nipype-tissue strip``: write the mask of the brain and the CSF around it."""

import argparse

from ._options import absolute_path, add_output_option, add_run_options, check_inputs, run_from_args


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("image", type=absolute_path, metavar="IMAGE", help="a T1w, T2w, PDw or FLAIR scan of a head")
    add_output_option(parser)
    add(
        "--contrast",
        choices=["T1w", "T2w", "PDw", "FLAIR"],
        help="the scan's weighting, which is checked against the image (default: from its name, or measured)",
    )
    add(
        "--skull-strip",
        choices=["auto", "force", "skip"],
        default="auto",
        help="skip takes all but the background as brain; auto, the default, does so for a stripped scan",
    )
    add("--lesion-mask", type=absolute_path, metavar="FILE", help="voxels to keep out of the registration")
    add_run_options(parser)


def run(args: argparse.Namespace) -> None:
    check_inputs(args, args.image, args.lesion_mask)

    from nipype import Node, Workflow

    from ..interfaces import Publish
    from ..workflows import init_strip_wf

    strip = init_strip_wf(
        contrast=args.contrast or "unknown", skull_strip=args.skull_strip, num_threads=args.threads
    )
    strip.inputs.inputnode.in_file = str(args.image)
    if args.lesion_mask:
        strip.inputs.inputnode.lesion_file = str(args.lesion_mask)
    publish = Node(
        Publish(
            names={"mask": "{stem}_desc-brain_mask.nii.gz"},
            sidecars={"mask": {"Type": "Brain"}},
            source_files=[str(args.image)],
            out_dir=str(args.out_dir),
        ),
        name="publish",
        n_procs=args.threads,
    )
    workflow = Workflow("strip_command_wf")
    workflow.connect(
        [(strip, publish, [("outputnode.mask_file", "mask"), ("outputnode.warnings", "warnings")])]
    )
    print(run_from_args(workflow, args).outputs["publish"]["published"]["mask"])
