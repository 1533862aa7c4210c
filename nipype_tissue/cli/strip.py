"""``nipype-tissue strip``: write the mask of the brain and the CSF around it."""

import argparse
from typing import Any

from ..methods import CONTRASTS
from ._options import (
    absolute_path,
    add_output_option,
    add_run_options,
    add_strip_options,
    check_inputs,
    needs_workflow,
    run_and_publish,
    set_files,
)

_OPTIONS = ("contrast", "strategy", "atlases", "skull_strip", "lesion_mask", "threads")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("image", type=absolute_path, metavar="IMAGE", help="a T1w, T2w, PDw or FLAIR scan of a head")
    add_output_option(parser)
    add(
        "--contrast",
        choices=CONTRASTS,
        default="unknown",
        help="the scan's contrast (default: found from the image and its name)",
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
    check_inputs(args, args.lesion_mask, scans=[args.image])

    from ..api.stripping import check_strategy, strip

    if needs_workflow(args):
        check_strategy(
            args.strategy, args.skull_strip, lesion=bool(args.lesion_mask), atlases=bool(args.atlases)
        )
        source = _by_morphology(args) if args.strategy == "morphology" else _by_template(args)
        paths = run_and_publish(source, args, source_files=[str(args.image)]).outputs["publish"]["published"]
    else:
        options = {key: getattr(args, key) for key in _OPTIONS}
        paths = strip(args.image, progress=True, **options).save(args.out_dir).paths
    print(paths["mask"])


def _by_template(args: argparse.Namespace) -> Any:
    from ..workflows import init_atlas_strip_wf, init_strip_wf

    options = {"contrast": args.contrast, "skull_strip": args.skull_strip, "num_threads": args.threads}
    strip = init_atlas_strip_wf(atlases=args.atlases, **options) if args.atlases else init_strip_wf(**options)
    set_files(strip.inputs.inputnode, in_file=args.image, lesion_file=args.lesion_mask)
    return strip


def _by_morphology(args: argparse.Namespace) -> Any:
    from nipype import Node

    from ..interfaces import MorphologicalStrip

    strip = MorphologicalStrip(
        in_file=str(args.image), contrast=args.contrast, force=args.skull_strip == "force"
    )
    return Node(strip, name="strip_by_morphology", n_procs=args.threads, mem_gb=0.5)
