"""Score one method's result, and show many side by side."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, traits

from ..api.evaluation import score_files
from ..core.tissues import TISSUES
from ..io.files.atomic import write_bytes
from ..io.tables.text import write_tsv
from ..reports.comparison import COLUMNS, render_comparison
from ._base import Stage, StageInputSpec, StageOutputSpec


class _ScoreTissuesInputSpec(StageInputSpec):
    reference_file = File(exists=True, mandatory=True, desc="true labels: 1 GM, 2 WM, 3 CSF; 0 is not scored")
    reference_fraction_files = traits.List(File(exists=True), desc="true GM, WM and CSF fractions")
    reference_mixel_file = File(exists=True, desc="true five classes")
    labels_file = File(exists=True, mandatory=True, desc="the labels to score")
    fraction_files = traits.List(File(exists=True), desc="the fractions to score")
    mixel_file = File(exists=True, desc="the five classes to score")


class _ScoreTissuesOutputSpec(StageOutputSpec):
    scores = traits.Dict(traits.Str, desc="one row of a comparison's table")


class ScoreTissues(Stage):
    """Every score of :class:`Evaluate` that the references and the result allow, as one flat row."""

    input_spec = _ScoreTissuesInputSpec
    output_spec = _ScoreTissuesOutputSpec
    title = "Scoring"

    def _run(self, folder: Path) -> dict[str, Any]:
        inputs = self.inputs

        def evaluate(reference: Any, result: Any, five_class: bool = False) -> dict[str, Any]:
            return score_files(
                reference, result, labelled_only=True, distances=False, five_class=five_class
            ).values

        labels = evaluate([inputs.reference_file], [inputs.labels_file])
        tissues = {TISSUES[row["label"] - 1]: row for row in labels["labels"] if row["reference_ml"]}
        scores = {"dice": labels["mean"]["dice"], **{f"dice_{t}": row["dice"] for t, row in tissues.items()}}
        if inputs.reference_fraction_files and inputs.fraction_files:
            fractions = evaluate(inputs.reference_fraction_files, inputs.fraction_files)
            scores["fraction_rmse"] = fractions["rmse"]
            tissues = dict(zip(TISSUES, fractions["maps"], strict=True))
        scores |= {f"volume_error_{t}": row["volume_error_percent"] for t, row in tissues.items()}
        if inputs.reference_mixel_file and inputs.mixel_file:
            scores |= evaluate([inputs.reference_mixel_file], [inputs.mixel_file], five_class=True)[
                "five_class"
            ]
        return {"scores": scores}


class _ComparisonReportInputSpec(StageInputSpec):
    rows = traits.List(
        traits.Dict,
        minlen=1,
        mandatory=True,
        desc="for each run: method, noise and bias if simulated, and its scores or its error",
    )
    title = traits.Str("Methods compared", usedefault=True, desc="what they were compared on")


class _ComparisonReportOutputSpec(StageOutputSpec):
    table_file = File(exists=True, desc="one row per run, as TSV")
    report_file = File(exists=True, desc="a self-contained HTML page")


class ComparisonReport(Stage):
    """Write a comparison's table, and its page of plots."""

    input_spec = _ComparisonReportInputSpec
    output_spec = _ComparisonReportOutputSpec
    title = "Drawing the report"

    def _run(self, folder: Path) -> dict[str, Any]:
        rows = list(self.inputs.rows)
        page = write_bytes(folder / "comparison.html", render_comparison(rows, self.inputs.title))
        columns = ["method", "noise", "bias", *COLUMNS, "warnings", "error"]
        table = write_tsv(folder / "comparison.tsv", rows, columns)
        return {"table_file": str(table), "report_file": str(page)}
