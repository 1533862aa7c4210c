"""What a product adds to the table of measures, the methods paragraph and the report."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeAlias

from ..core.volume import Array, Volume

if TYPE_CHECKING:
    from ..reports.measures import MeasureFigures

Section: TypeAlias = Callable[["MeasureFigures"], str] | str
"""HTML, or a function that draws on the scan and gives it. That is called only if the section is shown."""


@dataclass(frozen=True)
class Notes:
    values: Mapping[str, float | str] = field(default_factory=dict)
    """For each of its step's ``measures``: the value, or the reason why there is none."""
    steps: Sequence[Mapping[str, Any]] = ()
    """Each from :func:`sentence`."""
    sections: Mapping[str, Section] = field(default_factory=dict)
    """By their names in the report's menu. One of an earlier product's name takes that one's place."""


def sentence(text: str, *cite: str) -> dict[str, Any]:
    """A part of the methods paragraph, with keys of ``reports/bibliography.json``."""
    return {"text": text, "cite": list(cite)}


def draw_sections(notes: Sequence[Notes], corrected: Volume, mask: Array) -> dict[str, str]:
    sections = {name: section for one in notes for name, section in one.sections.items()}
    if (ready := ready_sections(sections)).keys() == sections.keys():
        return ready
    from ..reports.measures import MeasureFigures  # A run without a report loads neither Pillow nor Jinja2.

    figures = MeasureFigures(corrected, mask)
    return {name: draw if isinstance(draw, str) else draw(figures) for name, draw in sections.items()}


def ready_sections(sections: Mapping[str, Section]) -> dict[str, str]:
    """Those that need no scan to draw on."""
    return {name: html for name, html in sections.items() if isinstance(html, str)}
