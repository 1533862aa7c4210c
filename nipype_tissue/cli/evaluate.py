"""``nipype-tissue evaluate``: score labels or fractions against a reference."""

import argparse
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ._options import (
    absolute_path,
    add_run_options,
    check_inputs,
    needs_workflow,
    run_and_publish,
    run_from_args,
    set_files,
)

_COLUMNS = {
    "label": ("label", ""),
    "name": ("name", ""),
    "dice": ("Dice", ".4f"),
    "jaccard": ("Jaccard", ".4f"),
    "hausdorff95_mm": ("HD95 mm", ".2f"),
    "mean_surface_distance_mm": ("MSD mm", ".2f"),
    "rmse": ("RMSE", ".4f"),
    "reference_ml": ("reference mL", ".2f"),
    "result_ml": ("result mL", ".2f"),
    "volume_error_percent": ("volume %", "+.2f"),
    "histogram_error_percent": ("histogram %", ".1f"),
}
_WIDEST_CONFUSION = 12
_OPTIONS = ("mask", "labelled_only", "five_class", "image", "names", "threads")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "reference",
        type=absolute_path,
        metavar="REFERENCE",
        help="a label image, or a 3-D or 4-D fraction map",
    )
    add("result", type=absolute_path, metavar="RESULT", help="an image of the same kind, on the same grid")
    add(
        "--also",
        nargs=2,
        type=absolute_path,
        action="append",
        default=[],
        metavar=("REFERENCE", "RESULT"),
        help="the fraction maps of a further tissue; may be repeated",
    )
    add("--mask", type=absolute_path, metavar="FILE", help="count only the voxels in this mask")
    add("--labelled-only", action="store_true", help="count only the voxels that the reference labels")
    add(
        "--five-class",
        action=argparse.BooleanOptionalAction,
        help="labels are 1 CSF, 2 CSF/GM, 3 GM, 4 GM/WM, 5 WM: add PerGood, PerHalf+, PerHalf- and PerFault "
        "(default: if either name has desc-mixel)",
    )
    add("--image", type=absolute_path, metavar="FILE", help="the scan: compare the labels' histograms too")
    add("--names", type=absolute_path, metavar="FILE", help="a dseg.tsv that names the labels")
    add("--json", action="store_true", help="print JSON in place of the table")
    add("-o", "--out-dir", type=absolute_path, help="also write <result>_scores.tsv and .json there")
    add_run_options(parser)


def run(args: argparse.Namespace) -> None:
    from ..api.evaluation import evaluate
    from ..io.images.scans import check_image
    from ..io.tables.text import read_text

    references, results = zip([args.reference, args.result], *args.also, strict=True)
    for path in references + results:
        check_image(path, allow_stack=True)
    check_inputs(args, args.mask, args.image)
    if args.names:
        read_text(args.names)
    if needs_workflow(args):
        scores = _as_workflow(args, references, results)
    else:
        options = {key: getattr(args, key) for key in _OPTIONS}
        evaluation = evaluate(references, results, progress=True, **options)
        if args.out_dir:
            evaluation.save(args.out_dir)
        scores = evaluation.scores
    print(json.dumps(scores, indent=2) if args.json else _describe(scores))


def _as_workflow(
    args: argparse.Namespace, references: Sequence[Path], results: Sequence[Path]
) -> dict[str, Any]:
    from nipype import Node, Workflow

    from ..interfaces import Evaluate
    from ..io.files.names import image_stem

    evaluate = Node(Evaluate(labelled_only=args.labelled_only), name="evaluate", n_procs=args.threads)
    files = {"mask_file": args.mask, "image_file": args.image, "names_file": args.names}
    set_files(evaluate.inputs, reference_files=references, result_files=results, **files)
    if args.five_class is not None:
        evaluate.inputs.five_class = args.five_class
    if args.out_dir:
        return run_and_publish(evaluate, args, stem=image_stem(args.result)).outputs["evaluate"]["scores"]
    workflow = Workflow("evaluate_wf")
    workflow.add_nodes([evaluate])
    return run_from_args(workflow, args).outputs["evaluate"]["scores"]


def _describe(scores: dict[str, Any]) -> str:
    if "maps" in scores:
        return _table([*scores["maps"], {"name": "all", "rmse": scores["rmse"]}])
    parts = [_table([*scores["labels"], {"label": "mean", **scores["mean"]}])]
    if "five_class" in scores:
        parts.append("  ".join(f"{name} {value:.2f}" for name, value in scores["five_class"].items()))
    labels, counts = scores["confusion"]["labels"], scores["confusion"]["counts"]
    if len(labels) <= _WIDEST_CONFUSION:
        rows = [
            [str(label), *(f"{100 * count / sum(row):.1f}" for count in row)]
            for label, row in zip(labels, counts, strict=True)
            if any(row)
        ]
        heading = "Confusion: % of each reference label (rows) that got each result label (columns)\n"
        parts.append(heading + _aligned([["", *map(str, labels)], *rows]))
    return "\n\n".join(parts)


def _table(rows: list[dict[str, Any]]) -> str:
    def cell(row: dict[str, Any], key: str) -> str:
        return "" if key not in row else "n/a" if row[key] is None else format(row[key], _COLUMNS[key][1])

    keys = [key for key in _COLUMNS if key in rows[0]]
    return _aligned([[_COLUMNS[key][0] for key in keys], *([cell(row, key) for key in keys] for row in rows)])


def _aligned(lines: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.rjust, line, widths)).rstrip() for line in lines)
