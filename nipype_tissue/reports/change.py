"""The page of one person's change between visits, and the group report's section of everyone's."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from markupsafe import Markup
from PIL import Image, ImageColor

from ..core.change import ENLARGED, NEW, SHRUNK, Views
from ..core.volume import Array, Volume
from ._citations import methods_text
from ._colours import ORANGE, SKY, VERMILION, YELLOW
from ._page import render_page, render_part
from ._plots import Series, course_plot, line_plot, relative_url
from ._slices import AXIAL, CORONAL, SAGITTAL, Outline, Slicer, View, grey, slice_row
from .figures import Figure

RESCAN_ERRORS = {"brain": 0.3, "GM": 0.3, "WM": 0.9, "ventricles": 2.6, "mean_thickness": 0.1}
"""In per cent: the larger change in two pairs of real rescans, as ``benchmarks/change.py`` measures it."""
REGION_ERROR = 1.6
"""The same for a region, as the change that nine in ten stay within."""

_TITLES = {
    "brain": "Brain",
    "GM": "Grey matter",
    "WM": "White matter",
    "ventricles": "Ventricles",
    "wm_lesions": "White-matter lesions",
    "mean_thickness": "Mean cortical thickness",
}
_LESIONS = {NEW: ("New", VERMILION), ENLARGED: ("Enlarged", YELLOW), SHRUNK: ("Shrunk", SKY)}
_VIEWS = [(AXIAL, 0.36), (AXIAL, 0.56), (AXIAL, 0.76), (CORONAL, 0.5), (SAGITTAL, 0.35)]
_FULL_COLOUR_MM = 0.5
_BRIGHTEST = 1.7


def draw_interval(views: Views) -> dict[str, Any]:
    """Rows of slices as text, so that they can pass from one node to another."""
    slicer = Slicer(views.brain.with_data(views.brain.data > 0.5))
    chosen = [slicer.view(*place) for place in _VIEWS]
    scans = [
        Volume(scan.data, np.linalg.solve(transform, scan.affine))
        for scan, transform in zip(views.scans, views.transforms, strict=True)
    ]

    def drawing(scan: Volume) -> Callable[[View], Image.Image]:
        return lambda view: grey(view.sample(scan), 0, _BRIGHTEST)

    def both(through: Sequence[View], outlines: Sequence[Outline], title: str) -> list[str]:
        return [str(slice_row(through, drawing(scan), outlines, title=title)) for scan in scans]

    def borders(view: View) -> Image.Image:
        brain, shift = view.cut(views.brain.data), view.sample(views.border_shift)
        edge = np.minimum(2 * np.hypot(*np.gradient(brain)), 1) ** 0.5
        opacity = (edge * np.minimum(np.abs(shift) / _FULL_COLOUR_MM, 1))[..., None]
        colours = np.where(shift[..., None] < 0, ImageColor.getrgb(SKY), ImageColor.getrgb(ORANGE))
        under = 0.6 * np.asarray(drawing(scans[1])(view))[..., None]
        return Image.fromarray(np.ascontiguousarray(under + opacity * (colours - under), np.uint8))

    pictures = {
        "scans": both(chosen, (), "The visits, aligned"),
        "borders": str(slice_row(chosen, borders, title="The borders that moved")),
        "lesions": None,
    }
    if views.lesions and (changed := views.lesions.data > 0).any():
        positions = slicer.positions_through(changed, AXIAL, (0.1, 0.3, 0.5, 0.7, 0.9))
        outlines = [Outline(*_LESIONS[label], _region(views.lesions.data == label)) for label in _LESIONS]
        pictures["lesions"] = both([slicer.view(AXIAL, at) for at in positions], outlines, "Changed lesions")
    return pictures


def _region(mask: Array) -> Callable[[View], Array]:
    return lambda view: view.cut(mask)


def render_change(
    title: str,
    rows: Sequence[Mapping[str, Any]],
    intervals: Sequence[Mapping[str, Any]],
    *,
    stems: Sequence[str],
    years: Sequence[float | None],
    links: Sequence[str],
    missing: Mapping[str, str],
    warnings: Sequence[str],
) -> bytes:
    """``rows`` are those of ``change.tsv``, and ``intervals`` the records of each comparison."""
    courses: dict[str, list[Mapping[str, Any]]] = {}
    for row in rows:
        if row["unit"] != "count":
            courses.setdefault(row["name"], []).append(row)
    times, axis = _times(years)

    def plot(name: str, names: Sequence[str], column: str, label: str) -> Markup | None:
        series = [
            Series(_TITLES[one], times, [row[column] for row in courses[one]], markers=True)
            for one in names
            if one in courses and all(row[column] is not None for row in courses[one])
        ]
        covers = [end for one in names for end in _least_scale(one)]
        return line_plot(series, title=name, x_label=axis, y_label=label, y_covers=covers) if series else None

    plots = [
        plot("Tissues", ["brain", "GM", "WM", "mean_thickness"], "change_percent", "Change (%)"),
        plot("Ventricles", ["ventricles"], "change_percent", "Change (%)"),
        plot("Lesions", ["wm_lesions"], "value", "Volume (mL)"),
    ]
    methods, references = methods_text(_steps(intervals))
    return render_page(
        "change.html",
        title=title,
        visits=list(
            zip(stems, years, map(relative_url, links) if links else [None] * len(stems), strict=True)
        ),
        measures=[
            (_TITLES[name], courses[name], RESCAN_ERRORS.get(name)) for name in _TITLES if name in courses
        ],
        regions=[(name, course, REGION_ERROR) for name, course in courses.items() if name not in _TITLES],
        plots=list(filter(None, plots)),
        intervals=[{**interval, **_figures(interval["pictures"])} for interval in intervals],
        lesion_kinds=list(_LESIONS.values()),
        missing={_TITLES.get(name, name): why for name, why in missing.items() if name in _TITLES},
        why_no_rate=missing.get("change_percent_per_year"),
        warnings=[f"{text[0].upper()}{text[1:]}." for text in warnings],
        methods=methods,
        references=references,
    )


def _least_scale(name: str) -> tuple[float, float]:
    """A plot's scale covers the error, so that noise does not look like a trend."""
    return (-error, error) if (error := RESCAN_ERRORS.get(name)) else (0, 1)


def _times(years: Sequence[float | None]) -> tuple[list[float], str]:
    known = [time for time in years if time is not None]
    if len(known) == len(years) and max(known) > 0:
        return known, "Years since the first visit"
    return list(range(1, len(years) + 1)), "Visit"


def _figures(pictures: Mapping[str, Any]) -> dict[str, Any]:
    """The rows were escaped when they were drawn."""
    scale = {f"{_FULL_COLOUR_MM:g} mm in": SKY, "0": "#555", f"{_FULL_COLOUR_MM:g} mm out": ORANGE}
    return {
        "scans": list(map(Markup, pictures["scans"])),
        "lesions": list(map(Markup, pictures["lesions"] or ())),
        "borders": Figure({"Borders": Markup(pictures["borders"])}, scale=scale),
    }


def _steps(intervals: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    steps: list[dict[str, Any]] = [
        {
            "text": "Each visit was segmented on its own with nipype-tissue, and registered to the next, "
            "by an affine and a warp, in a space halfway between the two",
            "cite": ["reuter2012"],
        },
        {
            "text": "After differences of bias field, contrast and sharpness had been removed, the change of "
            "each volume was taken from the warp's Jacobian and the remaining shift of the tissues' borders",
            "cite": ["freeborough1997"],
        },
    ]
    if any(interval["skull_percent"] is not None for interval in intervals):
        steps.append({"text": "Any skull that both showed corrected for the scanner's drift"})
    if any(interval["lesion_counts"] for interval in intervals):
        steps.append({"text": "New, enlarged and shrunk lesions were found in the subtraction of the visits"})
    return steps


def render_group_change(
    rows: Sequence[Mapping[str, Any]],
    reports: Mapping[str, str],
    table: str,
    *,
    single: Sequence[str],
    doubted: Sequence[str],
) -> Markup:
    """Each person's course, from the rows of ``group_change.tsv``. ``reports`` has their pages' paths."""
    dated = any(row["years"] for row in rows)
    courses: dict[str, dict[str, list[tuple[float, float]]]] = {name: {} for name in _TITLES}
    rates: dict[str, dict[str, float]] = {name: {} for name in _TITLES}
    for row in rows:
        if (name := row["name"]) in _TITLES:
            point = (
                row["years"] if dated else row["visit"],
                row["value" if name == "wm_lesions" else "change_percent"],
            )
            if None not in point:
                courses[name].setdefault(row["participant_id"], []).append(point)
            if row["change_percent_per_year"] is not None:
                rates[name][row["participant_id"]] = row["change_percent_per_year"]
    plots = {
        _TITLES[name]: course_plot(
            people,
            reports,
            title=_TITLES[name],
            x_label="Years since the first visit" if dated else "Visit",
            y_label="Volume (mL)" if name == "wm_lesions" else "Change (%)",
            y_covers=_least_scale(name),
        )
        for name, people in courses.items()
        if people
    }
    medians = [
        [
            _TITLES[name],
            len(found),
            *(f"{value:+.2f}" for value in np.percentile(list(found.values()), [50, 25, 75])),
        ]
        for name, found in rates.items()
        if found
    ]
    everyone = {row["participant_id"] for row in rows}
    context = {
        "people": len(everyone),
        "undated": len(everyone - courses["brain"].keys()),
        "single": single,
        "doubted": {name: name in reports and relative_url(reports[name]) for name in doubted},
    }
    return Markup(
        render_part(
            "group_change.html", plots=plots, medians=medians, table=table, url=relative_url(table), **context
        )
    )
