"""Add measures to a scan of a study from its stored tissues, without segmenting it again."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from .._progress import showing
from ..api import inputs
from ..core.tissues import WM
from ..core.volume import Array
from ..io.bids.provenance import record_results
from ..io.bids.study import StudyScan
from ..io.images.maps import read_aligned, read_fractions
from ..io.images.scans import Scan
from ..io.results.contents import bytes_file, table_file
from ..io.results.publishing import publish_results
from ..io.results.stored import StoredResults
from ..io.results.table import name_results
from ..io.tables.text import read_json, read_table
from ..methods import get_method
from ..options import MEASURE_OPTIONS, Options, split_options
from ..pipeline import computing
from ..pipeline.abnormal import mark_abnormal
from ..pipeline.conform import conform
from ..pipeline.notes import Notes, draw_sections
from ..pipeline.plan import MEASURES, OCCASIONAL_RESULTS, PLAN, results_of
from ..pipeline.steps import Step, run_steps
from ._jobs import Job
from ._kept_measures import as_options, atlas_places, recorded_measures

_READ_AGAIN = ("channels", "head")
_ALWAYS_THERE = ("warnings", "notes")


class _Stored:
    """Stands for the products ``tissues``, ``mask``, ``corrected`` and ``abnormal``. It reads on demand."""

    ATTRIBUTES = frozenset(
        {"mask.data", "corrected.first", "abnormal.region"}
        | {f"tissues.{name}" for name in ("stack", "fractions", "white", "labels", "lesions")}
    )
    PRODUCTS = frozenset(path.partition(".")[0] for path in ATTRIBUTES)

    def __init__(self, files: StoredResults, like: Scan, contrast: str) -> None:
        self._files, self._like, self._contrast = files, like, contrast

    @cached_property
    def fractions(self) -> Array:
        return read_fractions(self._files.fraction_files).data

    @property
    def stack(self) -> Scan:
        return replace(self._like, data=self.fractions)

    @property
    def white(self) -> Scan:
        return replace(self._like, data=self.fractions[WM])

    @property
    def labels(self) -> Array:
        return self._map("dseg").astype("uint8")

    @property
    def lesions(self) -> Array | None:
        return self._map("desc-lesion_probseg") if self._files.image("desc-lesion_probseg").exists() else None

    @cached_property
    def region(self) -> Array | None:
        return (
            self._map("desc-abnormal_mask") > 0 if self._files.image("desc-abnormal_mask").exists() else None
        )

    @cached_property
    def data(self) -> Array:
        return self._map("desc-brain_mask") > 0

    @cached_property
    def first(self) -> Scan:
        return replace(self._like, data=self._map(f"desc-preproc_{self._contrast}"))

    def _map(self, ending: str) -> Array:
        return read_aligned(self._files.image(ending), self._like)


def _options(keywords: Mapping[str, Any], scan: StudyScan) -> Options:
    method = get_method(keywords.get("method", "auto"), **(keywords.get("parameters") or {}))
    chosen: dict[str, Any] = split_options(keywords)[0] | {"lesion_mask": keywords.get("lesion_mask")}
    return Options(method=method, contrasts=list(scan.contrasts), **chosen)


def missing_steps(job: Job) -> list[Step] | None:
    """Those that give what a scan lacks. None if that takes more of the segmentation than is stored."""
    if not job.record:
        return None
    now = _options(job.options, job.scan)
    none, had = _no_measures(now), recorded_measures(job.record)
    before = replace(none, **as_options(had, atlas_places(job.record)))
    gained = {name for name in MEASURE_OPTIONS if job.entries["Settings"].get(name) != had.get(name)}
    steps = [step for step in PLAN if step.when(now)]
    measuring = [step for step in steps if not step.when(none)]
    chosen = {
        step
        for step in measuring
        if not step.when(before) or step.settings(before) != step.settings(now) or step.needs & gained
    }
    # Only the steps before the first stored product are run again, for the template's pose.
    first = next(number for number, step in enumerate(steps) if _Stored.PRODUCTS.intersection(step.gives))
    runnable = [*steps[:first], *measuring]
    while more := {
        step
        for step in set(runnable) - chosen
        for other in chosen
        # A step may fill in the tables of one before it, as thickness does.
        if other.needs.intersection(step.gives)
        or (
            step in measuring
            and other in measuring
            and other.results
            and step.needs.intersection(other.gives)
        )
    }:
        chosen |= more
    made = {*_READ_AGAIN, *_ALWAYS_THERE, *MEASURE_OPTIONS, *(name for step in chosen for name in step.gives)}
    for path in (path for step in chosen for path in step.takes):
        if path not in _Stored.ATTRIBUTES and path.partition(".")[0] not in made:
            return None
    return [step for step in runnable if step in chosen]


def complete(job: Job, steps: Sequence[Step], threads: int) -> list[str]:
    """Run those steps, and enter their results in the scan's tables, report and record. Returns warnings."""
    assert job.record
    files, record = StoredResults(job.record_file.parent, job.scan.stem), job.record
    contrasts = [channel["contrast"] for channel in record["Quality"]["channels"]]
    with showing(False), computing(threads):
        options, given = inputs.read_options(replace(_options(job.options, job.scan), atlases=None))
        every = any("channels" in step.needs for step in steps)
        channels = conform(inputs.read_scans(job.scan.files[: None if every else 1]))
        head = inputs.read_head(channels.scans[0], None, job.scan.lesion_file)
        stored = _Stored(files, channels.scans[0], contrasts[0])
        if options.lesion_mask and stored.region is not None:
            head = mark_abnormal(head, stored.region)
        given |= {"channels": channels, "head": head} | dict.fromkeys(_Stored.PRODUCTS, stored)
        products = run_steps(steps, options, given)
        added = [
            warning for warning in dict.fromkeys(products["warnings"]) if warning not in record["Warnings"]
        ]
        warnings = [warning for warning in [*record["Warnings"], *added] if warning not in job.scan.notes]

        measuring = [step for step in steps if not step.when(_no_measures(options))]
        made = [products[name] for step in measuring for name in step.gives if name in products]
        notes = [one.notes for one in made if getattr(one, "notes", None)]
        run = {port: value for one in made for port, value in one.outputs().items()}
        run |= _measures(files, notes) | _described(files, contrasts)
        if f"{files.stem}_report.html" in record["Outputs"]:
            run["report_file"] = bytes_file("report.html", _report(files, stored, notes, run, warnings))
        saved = publish_results(
            files.folder,
            name_results(results_of("segment"), run, files.stem),
            metadata={"Sources": list(job.entries["Inputs"])},
            warnings=warnings,
            protected=job.scan.sources,
        )
    results = {*saved.files, *(files.folder / name for name in record["Outputs"])}
    return added + record_results(
        job.record_file, job.entries, results, record["Quality"], warnings, OCCASIONAL_RESULTS
    )


def _no_measures(options: Options) -> Options:
    return replace(options, **{name: getattr(Options, name) for name in MEASURE_OPTIONS})


def _measures(files: StoredResults, notes: Sequence[Notes]) -> dict[str, Any]:
    """The table of measures, if it gains a row."""
    if not (values := {name: value for one in notes for name, value in one.values.items()}):
        return {}
    table = files.folder / f"{files.stem}_measures.tsv"
    reasons = read_json(table.with_suffix(".json"))["NotMeasured"]
    rows: dict[str, dict[str, Any]] = {row["name"]: row for row in read_table(table)}
    for name, value in (reasons | values).items():
        found = {"value": None, "reason": value} if isinstance(value, str) else {"value": round(value, 4)}
        rows[name] = {"name": name, "unit": MEASURES[name].unit, **found}
    listed = list(rows.values())
    return {"measures": listed, "measures_file": table_file("measures", listed, ["name", "value", "unit"])}


def _described(files: StoredResults, contrasts: Sequence[str]) -> dict[str, Any]:
    """What the sidecars of new results repeat of the segmentation."""
    provenance = files.sidecar("dseg") | {"Values": files.sidecar("label-GM_probseg")["Values"]}
    source = files.sidecar("desc-brain_mask")["Origin"]
    return {"provenance": provenance, "contrasts": contrasts, "mask_source": source}


def _report(
    files: StoredResults, stored: _Stored, notes: Sequence[Notes], run: Mapping[str, Any], warnings: list[str]
) -> bytes:
    from ..reports.amending import amend_report

    added = [row for row in run.get("measures", ()) if any(row["name"] in one.values for one in notes)]
    return amend_report(
        Path(files.folder, f"{files.stem}_report.html").read_text("utf-8"),
        sections=draw_sections(notes, stored.first, stored.data),
        steps=[told for one in notes for told in one.steps],
        measures=[{**MEASURES[row["name"]]._asdict(), **row} for row in added],
        warnings=warnings,
    )
