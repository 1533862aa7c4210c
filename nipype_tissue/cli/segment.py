"""``nipype-tissue segment``: the whole pipeline on one head."""

import argparse
import sys
from pathlib import Path
from typing import Any, TypeAlias

from ..errors import InputError
from ..methods import CONTRASTS, get_method
from ..options import AUTO
from ._help import fold
from ._method_options import add_method_options, method_parameters
from ._options import (
    absolute_path,
    add_output_option,
    add_result_options,
    add_run_options,
    add_strip_options,
    check_inputs,
    needs_workflow,
    path_or_auto,
    run_from_args,
    segment_options,
    set_files,
)
from ._process import touch_heap_ahead

_Table: TypeAlias = dict[str, Any]
_TISSUES_MB, _WARP_MB = 480, 720  # a little under what a 1 mm head takes, without and with the fine warp
_DESCRIPTION = """\
Segment a head MRI into grey matter, white matter and CSF. This writes the brain
mask, the tissue labels and fractions, the volumes and a quality report. The scan
needs no skull stripping or bias correction first.

examples:
  nipype-tissue segment sub-01_T1w.nii.gz -o out
  nipype-tissue segment sub-01_T1w.nii.gz sub-01_FLAIR.nii.gz -o out"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage, parser.description = "%(prog)s IMAGE [IMAGE ...] -o OUT_DIR [options]", _DESCRIPTION
    add = parser.add_argument
    add(
        "images",
        type=absolute_path,
        nargs="+",
        metavar="IMAGE",
        help="one or more scans of the same head; the results are in the first one's space",
    )
    add_output_option(parser)
    add(
        "--contrast",
        nargs="+",
        choices=CONTRASTS,
        default=[],
        help="each scan's contrast (default: found from the image and its name)",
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
    add_strip_options(parser, lesion=False)
    add(
        "--lesion-mask",
        type=path_or_auto,
        metavar="FILE",
        help="a mask of a lesion to leave out, or auto for any tumour or infarct that is found",
    )
    add_result_options(parser)
    add_method_options(parser)
    add_run_options(parser)
    fold(parser, "--priors", "--plugin", "--use-plugin")


def run(args: argparse.Namespace) -> None:
    if args.contrast and len(args.contrast) != len(args.images):
        raise InputError(
            f"--contrast names {len(args.contrast)} for {len(args.images)} scans; give one for each"
        )
    parameters = method_parameters(args)
    get_method(args.method, **parameters)
    if args.threads > 1 and not needs_workflow(args):
        touch_heap_ahead(_WARP_MB if args.output_spaces or args.regions or args.thickness else _TISSUES_MB)
    check_inputs(args, args.mask, _lesion_file(args), *args.priors, scans=args.images)

    options = segment_options(args)
    paths, volumes = (_as_workflow if needs_workflow(args) else _in_memory)(args, options, parameters)
    listed = (f"{name} {volume:.1f}" for name, volume in volumes.items())
    print(f"Volumes in mL: {', '.join(listed)}", file=sys.stderr)
    print(f"Report: {paths['report']}" if args.report else f"Results: {args.out_dir}")


def _lesion_file(args: argparse.Namespace) -> Path | None:
    return None if args.lesion_mask == AUTO else args.lesion_mask


def _in_memory(args: argparse.Namespace, options: _Table, parameters: _Table) -> tuple[_Table, _Table]:
    from ..api.segmentation import segment
    from ._compile_ahead import compiling_ahead

    with compiling_ahead(args.threads):
        result = segment(
            args.images,
            contrast=args.contrast,
            mask=args.mask,
            priors=args.priors,
            lesion_mask=args.lesion_mask,
            threads=args.threads,
            progress=True,
            **options,
            **parameters,
        )
    return result.save(args.out_dir).paths, result.volumes


def _as_workflow(args: argparse.Namespace, options: _Table, parameters: _Table) -> tuple[_Table, _Table]:
    from ..io.tables.text import read_table
    from ..workflows import init_derivatives_wf, init_segment_wf

    segment = init_segment_wf(
        parameters=parameters,
        contrasts=args.contrast,
        with_priors=bool(args.priors),
        lesion_mask=AUTO if args.lesion_mask == AUTO else None,
        num_threads=args.threads,
        **options,
    )
    workflow = init_derivatives_wf(out_dir=args.out_dir, segment_wf=segment, num_threads=args.threads)
    set_files(
        workflow.inputs.inputnode,
        in_files=args.images,
        mask_file=args.mask,
        prior_files=args.priors,
        lesion_file=_lesion_file(args),
    )
    paths = run_from_args(workflow, args).outputs["publish"]["published"]
    return paths, {row["name"]: float(row["volume_ml"]) for row in read_table(paths["volumes"])}
