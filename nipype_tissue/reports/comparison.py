"""The page that shows several methods' scores side by side."""

import math
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any, TypeAlias

from markupsafe import Markup

from ..core.tissues import TISSUES
from ._colours import CYCLE
from ._page import render_page
from ._plots import Series, bar_plot, line_plot

_Row: TypeAlias = Mapping[str, Any]

COLUMNS = {
    "dice": ("Mean Dice", 3),
    **{f"dice_{tissue}": (f"{tissue} Dice", 3) for tissue in TISSUES},
    "fraction_rmse": ("Fraction RMSE", 3),
    **{f"volume_error_{tissue}": (f"{tissue} volume error, %", 1) for tissue in TISSUES},
    **{name: (f"{name}, %", 2) for name in ("PerGood", "PerHalf+", "PerHalf-", "PerFault")},
    "seconds": ("Seconds", 1),
}
"""The scores of a run, with their headings and decimals."""

_PLOTTED = {
    "dice": "Overlap of the labels with the reference, averaged over the tissues. Higher is better.",
    "fraction_rmse": "Error of the tissue fractions; a method with no mixed classes gives posteriors. "
    "Lower is better.",
    "PerGood": "Voxels in the right one of five classes, pure or mixed (Bach Cuadra et al. 2005). "
    "Higher is better.",
    "PerFault": "Voxels more than one of the five classes off. Lower is better.",
    **{f"volume_error_{tissue}": "Nearer to zero is better." for tissue in TISSUES},
}


def render_comparison(rows: Sequence[_Row], title: str) -> bytes:
    """The page for runs that each have a ``method``, a ``noise`` and ``bias`` if simulated, and scores."""
    methods = {row["method"]: [other for other in rows if other["method"] == row["method"]] for row in rows}
    shown = [key for key in COLUMNS if any(row.get(key) is not None for row in rows)]
    # A mean over fewer runs would flatter a method that fails on the hard ones.
    means = {
        method: {key: fmean(_value(run, key) for run in runs) for key in shown}
        for method, runs in methods.items()
    }
    ranked = sorted(methods, key=lambda method: -_finite(means[method].get("dice", 0)))
    return render_page(
        "comparison.html",
        title=title,
        failed=sum(bool(row.get("error")) for row in rows),
        failures=_remarks(methods, "error"),
        doubts=_remarks(methods, "warnings"),
        best=(ranked[0], means[ranked[0]]["dice"]) if _finite(means[ranked[0]].get("dice", 0)) else None,
        cases=len(rows) // len(methods),
        headings=[COLUMNS[key][0] for key in shown],
        summary=[[method, *_cells(means[method], shown)] for method in ranked],
        runs=[[_name(row), *_cells(row, shown)] for row in rows],
        sections=[
            (COLUMNS[key][0], note, _plots(methods, key)) for key, note in _PLOTTED.items() if key in shown
        ],
    )


def _plots(methods: Mapping[str, Sequence[_Row]], key: str) -> list[tuple[str, Markup]]:
    """Bars for one case. For a grid, a curve per method against noise, in a panel per bias."""
    heading, cases = COLUMNS[key][0], next(iter(methods.values()))
    # A method keeps its colour where others have no such score.
    scored = [(n, m) for n, m in enumerate(methods) if any(run.get(key) is not None for run in methods[m])]
    if len(cases) == 1:
        values = {method: round(_value(methods[method][0], key), COLUMNS[key][1]) for _, method in scored}
        colours = [CYCLE[number % len(CYCLE)] for number, _ in scored]
        return [("", bar_plot(values, title=heading, x_label=heading, colours=colours))]
    along, across = ("noise", "bias") if len({case["noise"] for case in cases}) > 1 else ("bias", "noise")
    plots = []
    for level in sorted({case[across] for case in cases}):
        curves = []
        for number, method in scored:
            points = sorted((run[along], _value(run, key)) for run in methods[method] if run[across] == level)
            x, y = zip(*points, strict=True)
            curves.append(
                Series(method, x, y, CYCLE[number % len(CYCLE)], number >= len(CYCLE), markers=True)
            )
        caption = f"{across.capitalize()} {level:g} %"
        plot = line_plot(
            curves,
            title=f"{heading}, {caption}",
            x_label=f"{along.capitalize()}, %",
            y_label=heading,
            y_covers=[_value(run, key) for runs in methods.values() for run in runs],
        )
        plots.append((caption, plot))
    return plots


def _remarks(methods: Mapping[str, Sequence[_Row]], key: str) -> list[str]:
    """Each run's text under ``key``; once, if all of a method's runs have the same."""
    remarks = []
    for method, runs in methods.items():
        alike = len({run.get(key) for run in runs}) == 1
        remarks += [f"{method if alike else _name(run)}: {run[key]}" for run in runs if run.get(key)]
    return list(dict.fromkeys(remarks))


def _value(row: _Row, key: str) -> float:
    return math.nan if row.get(key) is None else float(row[key])


def _finite(value: float) -> float:
    return value if math.isfinite(value) else 0.0


def _cells(row: _Row, keys: Sequence[str]) -> list[str]:
    values = (_value(row, key) for key in keys)
    return [
        f"{v:z.{COLUMNS[k][1]}f}" if math.isfinite(v) else "n/a" for k, v in zip(keys, values, strict=True)
    ]


def _name(row: _Row) -> str:
    return row["method"] + "".join(f", {key} {row[key]:g} %" for key in ("noise", "bias") if key in row)
