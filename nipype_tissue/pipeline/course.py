"""Join the changes from each visit to the next into one table and one report."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from .. import __version__
from ..io.results.contents import bytes_file, table_file
from ..reports.change import render_change
from .change import LEAST_SHOWN
from .visits import NO_DATES

Row: TypeAlias = dict[str, Any]
Record: TypeAlias = Mapping[str, Any]

COLUMNS = ("visit", "name", "value", "unit", "change_percent", "change_percent_per_year")
LESION_COUNTS = ("new_lesions", "enlarged_lesions", "shrunk_lesions")

_RATE = "change_percent_per_year"
_LEAST_YEARS = 0.5 / 365


@dataclass(frozen=True, eq=False)
class Course:
    rows: list[Row]
    sidecar: dict[str, Any]
    page: bytes | None
    warnings: list[str]

    def outputs(self) -> dict[str, Any]:
        return {
            "table_file": table_file("change", self.rows, COLUMNS),
            "rows": self.rows,
            "sidecar": self.sidecar,
            "report_file": self.page and bytes_file("change.html", self.page),
        }


def join_intervals(
    intervals: Sequence[Record],
    *,
    stem: str,
    years: Sequence[float | None],
    why_no_rate: str = NO_DATES,
    warnings: Sequence[str] = (),
    links: Sequence[str] = (),
) -> Course:
    """``years`` are since the first visit, and ``links`` lead from the report to each visit's own."""
    figures = [intervals[0]["figures"][0], *(interval["figures"][1] for interval in intervals)]
    stems = [intervals[0]["stems"][0], *(interval["stems"][1] for interval in intervals)]
    rows: list[Row] = []
    missing: dict[str, str] = {}
    whole = _whole_visits(intervals)
    for name, (_, unit) in figures[0].items():
        if all(name in visit for visit in figures):
            own = [visit[name][0] for visit in figures]
            values = _values(name, own, intervals, whole)
            rows += _rows(name, unit, values or own, years, measured=bool(values))
            if why := _why_no_change(name, values, intervals):
                missing[name] = why
    for visit, interval in enumerate(intervals, 2):
        for name, count in zip(LESION_COUNTS, interval["lesion_counts"] or (), strict=False):
            rows.append(
                dict.fromkeys(COLUMNS) | {"visit": visit, "name": name, "value": count, "unit": "count"}
            )
    rows.sort(key=lambda row: row["visit"])
    if any(time is None for time in years[1:]):
        missing[_RATE] = why_no_rate
    elif any(time is not None and time < _LEAST_YEARS for time in years[1:]):
        missing[_RATE] = "a later visit has the date or the age of the first"

    doubts = list(
        dict.fromkeys([*warnings, *(text for interval in intervals for text in interval["warnings"])])
    )
    sidecar = {
        "Software": f"nipype-tissue {__version__}",
        "Visits": [
            {"Name": name, "Years": None if time is None else round(time, 5)}
            for name, time in zip(stems, years, strict=True)
        ],
        "Intervals": [
            {"Contrast": one["contrast"], "LesionContrast": one["lesion_contrast"]}
            | {"SkullChangePercent": one["skull_percent"], "ShareCovered": min(one["shown"])}
            for one in intervals
        ],
        "NotMeasured": missing,
    }
    page = None
    if all(interval["pictures"] for interval in intervals):
        page = render_change(
            stem, rows, intervals, stems=stems, years=years, links=links, missing=missing, warnings=doubts
        )
    return Course(rows, sidecar, page, doubts)


def _whole_visits(intervals: Sequence[Record]) -> list[int]:
    """Those that are not cut off; all, if every one is."""
    visits = range(len(intervals) + 1)
    cut = {
        n + 1 - side for n, one in enumerate(intervals) for side in (0, 1) if one["shown"][side] < LEAST_SHOWN
    }
    return [visit for visit in visits if visit not in cut] or list(visits)


def _values(
    name: str, own: Sequence[float | None], intervals: Sequence[Record], whole: list[int]
) -> list[float]:
    """Values that differ by the measured changes, and have the mean of the visits' own; or none."""
    known = {visit: value for visit in whole if (value := own[visit]) is not None}
    steps = [one["lesion_ml"] if name == "wm_lesions" else one["ratios"].get(name) for one in intervals]
    if not known or None in steps:
        return []
    level = np.mean(list(known.values()))
    if name == "wm_lesions":
        # They can start from nothing, so their changes add.
        gained = np.cumsum([0, *steps])
        return list(map(float, gained + max(level - gained[list(known)].mean(), -gained.min())))
    ratios = np.cumprod([1, *steps])
    return list(map(float, ratios * level / ratios[list(known)].mean()))


def _rows(
    name: str, unit: str, values: Sequence[float | None], years: Sequence[float | None], *, measured: bool
) -> Iterator[Row]:
    for visit, (value, time) in enumerate(zip(values, years, strict=True), 1):
        change = None
        if measured and value is not None and (value == values[0] or values[0]):
            change = 100 * (value / values[0] - 1) if values[0] else 0.0
        rate = change / time if change is not None and time and time >= _LEAST_YEARS else None
        cells = [None if number is None else round(number, 4) + 0.0 for number in (value, change, rate)]
        yield dict(zip(COLUMNS, [visit, name, cells[0], unit, *cells[1:]], strict=True))


def _why_no_change(name: str, values: Sequence[float], intervals: Sequence[Record]) -> str | None:
    if values:
        return "there were none at the first visit" if any(values) and not values[0] else None
    if name != "wm_lesions":
        return "it is too small, or a visit has no map of it"
    if all(interval["contrast"] for interval in intervals):
        return "this method does not look for lesions"
    return "two visits share no contrast"
