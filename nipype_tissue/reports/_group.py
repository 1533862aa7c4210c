"""The page of a whole study."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import median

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

    @property
    def label(self) -> str:
        return f"{self.title} ({self.unit})" if self.unit else self.title

    def show(self, value: float | None) -> str:
        return "n/a" if value is None else f"{value * self.scale:.{self.decimals}f}"


MEASURES = {
    "gm_ml": Measure("GM", "Volumes", "mL", 0),
    "wm_ml": Measure("WM", "Volumes", "mL", 0),
    "csf_ml": Measure("CSF", "Volumes", "mL", 0),
    "total_ml": Measure("Total", "Volumes", "mL", 0),
    "gm_share": Measure("GM share", "Shares", "%", scale=100),
    "wm_share": Measure("WM share", "Shares", "%", scale=100),
    "csf_share": Measure("CSF share", "Shares", "%", scale=100),
    "snr": Measure("SNR", "Quality"),
    "cnr": Measure("CNR", "Quality", decimals=2),
    "cjv": Measure("CJV", "Quality", decimals=2),
}


@dataclass(frozen=True)
class GroupScan:
    """One row. ``report`` is a path relative to the page; ``outliers`` maps a measure to its z-score."""

    name: str
    values: Mapping[str, float | None]
    report: str | None
    outliers: Mapping[str, float]
    warnings: Sequence[str]


def render_group(
    scans: Sequence[GroupScan],
    *,
    title: str,
    subjects: int,
    missing: Mapping[str, str],
    warnings: Sequence[str],
) -> bytes:
    """``missing`` says why a scan has no row; ``warnings`` are about the study as a whole."""
    plots: dict[str, list[str]] = {}
    medians = {}
    for key, measure in MEASURES.items():
        known = [(scan, value) for scan in scans if (value := scan.values.get(key)) is not None]
        medians[key] = median(value for _, value in known) if known else None
        points = [Point(s.name, value * measure.scale, s.report, key in s.outliers) for s, value in known]
        plot = strip_plot(points, title=measure.title, x_label=measure.label)
        plots.setdefault(measure.section, []).append(plot)
    unusual, doubted = sum(bool(scan.outliers) for scan in scans), sum(bool(scan.warnings) for scan in scans)
    counts = {"with an outlying figure": unusual, "with warnings": doubted, "without results": len(missing)}
    findings = [f"{count} scan{'s' * (count > 1)} {what}." for what, count in counts.items() if count]
    return render_page(
        "group.html",
        title=title,
        scans=scans,
        subjects=subjects,
        missing=missing,
        findings=[*findings, *warnings],
        measures=MEASURES,
        medians=medians,
        plots=plots,
        limit=outliers.LIMIT,
        fewest=outliers.FEWEST,
        url=relative_url,
    )
