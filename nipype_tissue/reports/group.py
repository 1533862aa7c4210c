"""The page of a whole study."""

import base64
import hashlib
import html
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from markupsafe import Markup

from ..core.numerics import outliers
from ._page import render_page
from ._plots import Point, relative_url, scatter_plot, strip_plot
from .thumbnail import SIZE

_MOST_SHOWN = 100  # scans. Beyond it, long parts of the page start folded, or are left to the table.
_MOST_EMBEDDED_BYTES = 3 << 20  # of thumbnails. More are loaded from their files, as they come into view.


@dataclass(frozen=True)
class Measure:
    """A column that is plotted, and in which outliers are sought."""

    title: str
    section: str
    unit: str = ""
    decimals: int = 1
    scale: float = 1
    sides: tuple[int, ...] = (-1, 1)
    """The signs of the deviations that deserve a look."""
    model: str = "volume"
    """What its expected value follows: the ``head``'s size, a ``volume``, a ``share``, or ``quality``."""
    by_age: bool = False

    @property
    def label(self) -> str:
        return f"{self.title} ({self.unit})" if self.unit else self.title

    def show(self, value: float | None) -> str:
        return "n/a" if value is None else f"{value * self.scale:.{self.decimals}f}"


MEASURES = {
    "fit": Measure("Fit", "Quality", decimals=2, sides=(-1,), model="quality"),
    "gm_ml": Measure("GM", "Volumes", "mL", 0, by_age=True),
    "wm_ml": Measure("WM", "Volumes", "mL", 0, by_age=True),
    "csf_ml": Measure("CSF", "Volumes", "mL", 0, by_age=True),
    "total_ml": Measure("Total", "Volumes", "mL", 0),
    "gm_share": Measure("GM share", "Shares", "%", scale=100, model="share"),
    "wm_share": Measure("WM share", "Shares", "%", scale=100, model="share"),
    "csf_share": Measure("CSF share", "Shares", "%", scale=100, model="share"),
    "tiv_ml": Measure("Intracranial volume", "Measures", "mL", 0, model="head"),
    "brain_fraction": Measure("Brain fraction", "Measures", "%", scale=100, model="share", by_age=True),
    # These two are so skewed in any older group that outliers would be the rule.
    "ventricles_ml": Measure("Ventricles", "Measures", "mL", sides=(), by_age=True),
    "wm_lesions_ml": Measure("WM lesions", "Measures", "mL", sides=(), by_age=True),
    "mean_thickness_mm": Measure("Cortical thickness", "Measures", "mm", 2, model="share", by_age=True),
    "cortex_ml": Measure("Cortex", "Measures", "mL", 0),
    "deep_gm_ml": Measure("Deep GM", "Measures", "mL", by_age=True),
    "cerebellum_ml": Measure("Cerebellum", "Measures", "mL", 0),
    "snr": Measure("SNR", "Quality", sides=(-1,), model="quality"),
    "cnr": Measure("CNR", "Quality", decimals=2, sides=(-1,), model="quality"),
    "cjv": Measure("CJV", "Quality", decimals=2, sides=(1,), model="quality"),
}


class Outlier(NamedTuple):
    z: float
    expected: float


class Methods(NamedTuple):
    text: str
    references: list[str]
    scan: str | None
    """Whose report they come from."""


@dataclass(frozen=True)
class GroupScan:
    """One row. ``values`` and ``outliers`` go by column, and ``warnings`` are those of this scan alone."""

    name: str
    values: Mapping[str, Any]
    personal: Mapping[str, str]
    protocol: str
    age: float | None
    report: Path | None
    thumbnail: Path | None
    outliers: Mapping[str, Outlier]
    warnings: Sequence[str]
    kinds: Sequence[str]


@dataclass(frozen=True)
class RegionTable:
    """One quantity of an atlas's regions: by each one's name, the values of all scans."""

    atlas: str
    quantity: str
    regions: Mapping[str, Sequence[float | None]]

    @property
    def title(self) -> str:
        what = "Cortical thickness (mm)" if self.quantity == "thickness_mm" else "Volumes (mL)"
        return f"{what} in {self.atlas}" if self.atlas else what


def read_methods(report: Path, scan: str) -> Methods | None:
    """The paragraph and the references on a scan's page, as text."""
    with suppress(OSError):
        page = report.read_text("utf-8", "replace").rpartition('<section id="methods">')[2]
        if text := re.search(r'<p class="methods">(.*?)</p>', page, re.DOTALL):
            return Methods(
                html.unescape(text[1]), list(map(html.unescape, re.findall("<li>(.*?)</li>", page))), scan
            )
    return None


def render_group(
    scans: Sequence[GroupScan],
    *,
    title: str,
    subjects: int,
    table: Path,
    missing: Mapping[str, str],
    shared: Sequence[str],
    warnings: Sequence[str],
    known: Sequence[str],
    personal: Sequence[str],
    regions: Sequence[RegionTable],
    methods: Methods,
    unused: Mapping[str, str],
    change: str | None = None,
) -> bytes:
    """The page that lies beside ``table``. ``missing`` says why a scan has no row, and ``unused`` why a file
    was passed over.

    ``shared`` and ``warnings`` are about whole protocols and the study. ``known`` is what the measures were
    held against, and ``personal`` has the names of the study's own columns. ``change`` is the section on
    the change between visits.
    """
    links = {scan.name: scan.report.relative_to(table.parent).as_posix() for scan in scans if scan.report}
    measures = {
        key: one for key, one in MEASURES.items() if any(s.values.get(key) is not None for s in scans)
    }
    doubted = sorted(
        (scan for scan in scans if scan.outliers or scan.warnings),
        key=lambda scan: (-len(scan.warnings), -max((abs(z) for z, _ in scan.outliers.values()), default=0)),
    )
    counts = {"to look at": len(doubted), "without results": len(missing)}
    findings = [f"{count} scan{'s' * (count > 1)} {what}." for what, count in counts.items() if count]
    script = (Path(__file__).with_name("templates") / "sort.js").read_text(encoding="utf-8")
    return render_page(
        "group.html",
        title=title,
        scans=scans,
        change=change,
        doubted=doubted,
        by_fit=sorted(
            (scan for scan in scans if scan.thumbnail), key=lambda scan: scan.values.get("fit") or 0
        ),
        subjects=subjects,
        protocols=Counter(scan.protocol for scan in scans).most_common(),
        table=table,
        missing=missing,
        findings=[*findings, *shared, *warnings],
        known=" and ".join(filter(None, [", ".join(known[:-1]), *known[-1:]])),
        measures=measures,
        medians={key: _quantiles([scan.values.get(key) for scan in scans])[2] for key in MEASURES},
        plots=_plots(scans, measures, links),
        links={name: relative_url(link) for name, link in links.items()},
        pictures=_pictures(scans, table.parent),
        picture_size=SIZE,
        limit=outliers.LIMIT,
        fewest=outliers.FEWEST,
        few=len(scans) <= _MOST_SHOWN,
        personal=personal,
        regions=regions,
        quantiles=_quantiles,
        methods=methods,
        unused=unused,
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _plots(
    scans: Sequence[GroupScan], measures: Mapping[str, Measure], links: Mapping[str, str]
) -> dict[str, list[str]]:
    plots: dict[str, list[str]] = {name: [] for name in ("Age", "Volumes", "Shares", "Measures", "Quality")}
    for key, measure in measures.items():
        points = [
            (scan.age, Point(scan.name, value * measure.scale, links.get(scan.name), key in scan.outliers))
            for scan in scans
            if (value := scan.values.get(key)) is not None
        ]
        plots[measure.section].append(
            strip_plot([point for _, point in points], title=measure.title, x_label=measure.label)
        )
        aged = [(age, point) for age, point in points if age is not None]
        if measure.by_age and len({age for age, _ in aged}) > 1:
            title = f"{measure.title} against age"
            plots["Age"].append(scatter_plot(aged, title=title, x_label="Age", y_label=measure.label))
    return {section: drawn for section, drawn in plots.items() if drawn}


def _pictures(scans: Sequence[GroupScan], folder: Path) -> dict[str, str]:
    """Each thumbnail's address. A small study's page holds them, so that it can be sent on its own."""
    files = {scan.name: scan.thumbnail for scan in scans if scan.thumbnail}
    if sum(file.stat().st_size for file in files.values()) > _MOST_EMBEDDED_BYTES:
        return {name: relative_url(file.relative_to(folder).as_posix()) for name, file in files.items()}
    return {
        name: f"data:image/jpeg;base64,{base64.b64encode(file.read_bytes()).decode()}"
        for name, file in files.items()
    }


def _quantiles(values: Sequence[float | None]) -> list[float | None]:
    """The least, the quartiles and the greatest."""
    known = [value for value in values if value is not None]
    return np.percentile(known, [0, 25, 50, 75, 100]).tolist() if known else [None] * 5
