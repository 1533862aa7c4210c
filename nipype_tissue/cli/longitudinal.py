"""``nipype-tissue longitudinal``: the change between one person's visits."""

import argparse
import sys
from typing import Any, TypeAlias

from ..methods import CONTRASTS, get_method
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
    run_from_args,
    segment_options,
)

_Table: TypeAlias = dict[str, Any]
_SHOWN = ("brain", "GM", "WM", "ventricles")
_DESCRIPTION = """\
Measure how one person's brain, tissues, ventricles and lesions changed between
visits. This writes each visit's usual results, a table of the changes, maps of
local change and of changed lesions, and a report.

examples:
  nipype-tissue longitudinal --visit 2023_T1w.nii.gz --visit 2024_T1w.nii.gz -o out
  nipype-tissue longitudinal --visit a_T1w.nii a_FLAIR.nii --visit b_T1w.nii b_FLAIR.nii \\
      --dates 2023-03-14 2024-04-02 -o out"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s --visit SCAN [SCAN ...] --visit SCAN [SCAN ...] ... -o OUT_DIR [options]"
    parser.description = _DESCRIPTION
    add = parser.add_argument
    add(
        "--visit",
        type=absolute_path,
        nargs="+",
        action="append",
        required=True,
        metavar="SCAN",
        help="the scans of one visit, as for segment; give it once for each visit, earliest first",
    )
    add(
        "--dates",
        nargs="+",
        action="extend",
        metavar="DATE",
        help="each visit's date, as 2024-01-31, or the age in years; they give the rates and the order",
    )
    add_output_option(parser)
    add(
        "--contrast",
        nargs="+",
        choices=CONTRASTS,
        default=[],
        help="the contrast of each scan of a visit (default: found from the image and its name)",
    )
    add_strip_options(parser, lesion=False)
    add_result_options(parser)
    add_method_options(parser)
    add_run_options(parser)
    fold(parser, "--plugin", "--use-plugin")


def run(args: argparse.Namespace) -> None:
    parameters = method_parameters(args)
    get_method(args.method, **parameters)
    check_inputs(args, scans=[scan for visit in args.visit for scan in visit])
    paths, rows = (_as_workflow if needs_workflow(args) else _in_memory)(
        args, segment_options(args), parameters
    )

    last = {row["name"]: row for row in rows if row["visit"] == len(args.visit)}
    for title, column in ("Change in %", "change_percent"), ("Per year", "change_percent_per_year"):
        cells = [f"{name} {last[name][column]:+.2f}" for name in _SHOWN if last[name][column] is not None]
        why = "the visits have one date" if args.dates else "no dates were given with --dates"
        print(f"{title}: {', '.join(cells) or f'n/a, since {why}'}", file=sys.stderr)
    print(f"Report: {paths['report']}" if args.report else f"Table: {paths['table']}")


def _in_memory(args: argparse.Namespace, options: _Table, parameters: _Table) -> tuple[_Table, list[_Table]]:
    from ..api.change import Running, follow_visits

    change = follow_visits(
        args.visit,
        lambda result, stem: result.save(args.out_dir, stem=stem),
        dates=args.dates,
        contrast=args.contrast,
        running=Running(args.threads, True),
        **options,
        **parameters,
    )
    return change.save(args.out_dir).paths, change.table


def _as_workflow(
    args: argparse.Namespace, options: _Table, parameters: _Table
) -> tuple[_Table, list[_Table]]:
    from ..api.change import check_contrasts
    from ..workflows import init_longitudinal_wf

    check_contrasts(args.contrast, args.visit)
    workflow = init_longitudinal_wf(
        visits=len(args.visit),
        dates=args.dates,
        out_dir=args.out_dir,
        parameters=parameters,
        contrasts=args.contrast,
        num_threads=args.threads,
        **options,
    )
    workflow.inputs.inputnode.in_files = [list(map(str, visit)) for visit in args.visit]
    outputs = run_from_args(workflow, args).outputs
    return outputs["publish_change"]["published"], outputs["course"]["rows"]
