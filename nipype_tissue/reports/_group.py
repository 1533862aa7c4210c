"""The page of a whole study."""

import base64
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any

from markupsafe import Markup

from ..core import _outliers as outliers
from ._page import render_page
from ._plots import Point, relative_url, strip_plot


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

    def is_outlier(self, z: float) -> bool:
        return any(side * z > outliers.LIMIT for side in self.sides)

    @property
    def label(self) -> str:
        return f"{self.title} ({self.unit})" if self.unit else self.title

    def show(self, value: float | None) -> str:
        return "n/a" if value is None else f"{value * self.scale:.{self.decimals}f}"


MEASURES = {
    "fit": Measure("Fit", "Quality", decimals=2, sides=(-1,)),
    "gm_ml": Measure("GM", "Volumes", "mL", 0),
    "wm_ml": Measure("WM", "Volumes", "mL", 0),
    "csf_ml": Measure("CSF", "Volumes", "mL", 0),
    "total_ml": Measure("Total", "Volumes", "mL", 0),
    "gm_share": Measure("GM share", "Shares", "%", scale=100),
    "wm_share": Measure("WM share", "Shares", "%", scale=100),
    "csf_share": Measure("CSF share", "Shares", "%", scale=100),
    "tiv_ml": Measure("Intracranial volume", "Measures", "mL", 0),
    "brain_fraction": Measure("Brain fraction", "Measures", "%", scale=100),
    # These two are so skewed in any older group that outliers would be the rule.
    "ventricles_ml": Measure("Ventricles", "Measures", "mL", sides=()),
    "wm_lesions_ml": Measure("WM lesions", "Measures", "mL", sides=()),
    "mean_thickness_mm": Measure("Cortical thickness", "Measures", "mm", 2),
    "snr": Measure("SNR", "Quality"),
    "cnr": Measure("CNR", "Quality", decimals=2),
    "cjv": Measure("CJV", "Quality", decimals=2),
}


@dataclass(frozen=True)
class GroupScan:
    """One row. ``report`` is a path relative to the page; ``outliers`` maps a measure to its z-score."""

    name: str
    values: Mapping[str, Any]
    report: str | None
    outliers: Mapping[str, float]
    warnings: Sequence[str]


@dataclass(frozen=True)
class RegionTable:
    """One quantity of an atlas's regions. ``regions`` has each one's name by its key in a scan's values."""

    atlas: str
    quantity: str
    regions: Mapping[str, str]

    @property
    def title(self) -> str:
        what = "Cortical thickness (mm)" if self.quantity == "thickness_mm" else "Volumes (mL)"
        return f"{what} in {self.atlas}" if self.atlas else what


def render_group(
    scans: Sequence[GroupScan],
    *,
    title: str,
    subjects: int,
    missing: Mapping[str, str],
    warnings: Sequence[str],
    personal: Sequence[str],
    regions: Sequence[RegionTable],
    unused: Mapping[str, str],
) -> bytes:
    """``missing`` says why a scan has no row, and ``unused`` why a file was passed over.

    ``warnings`` are about the study as a whole. ``personal`` has the keys of the participants' own values.
    """
    plots: dict[str, list[str]] = {section: [] for section in ("Volumes", "Shares", "Measures", "Quality")}
    medians = {}
    for key, measure in MEASURES.items():
        known = [(scan, value) for scan in scans if (value := scan.values.get(key)) is not None]
        medians[key] = _median(scans, key)
        if not known:
            continue
        points = [Point(s.name, value * measure.scale, s.report, key in s.outliers) for s, value in known]
        plot = strip_plot(points, title=measure.title, x_label=measure.label)
        plots[measure.section].append(plot)
    unusual, doubted = sum(bool(scan.outliers) for scan in scans), sum(bool(scan.warnings) for scan in scans)
    counts = {"with an outlying figure": unusual, "with warnings": doubted, "without results": len(missing)}
    findings = [f"{count} scan{'s' * (count > 1)} {what}." for what, count in counts.items() if count]
    medians |= {key: _median(scans, key) for table in regions for key in table.regions}
    script = (Path(__file__).with_name("templates") / "sort.js").read_text(encoding="utf-8")
    return render_page(
        "group.html",
        title=title,
        scans=scans,
        subjects=subjects,
        missing=missing,
        findings=[*findings, *warnings],
        measures=MEASURES,
        medians=medians,
        plots={section: drawn for section, drawn in plots.items() if drawn},
        limit=outliers.LIMIT,
        fewest=outliers.FEWEST,
        url=relative_url,
        personal=personal,
        regions=regions,
        unused=unused,
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _median(scans: Sequence[GroupScan], key: str) -> float | None:
    known = [value for scan in scans if (value := scan.values.get(key)) is not None]
    return median(known) if known else None
