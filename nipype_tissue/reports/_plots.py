"""Plots as inline SVG, styled by the page's style sheet. Values that are not finite are left out."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from urllib.parse import quote

from markupsafe import Markup

from ._colours import BLUE, CYCLE, VERMILION

_WIDTH = 540
_MOST_NAMED = 100
_LINE = Markup('<line class="{}" x1="{:.1f}" y1="{:.1f}" x2="{:.1f}" y2="{:.1f}"/>')
_TEXT = Markup('<text x="{:.1f}" y="{:.1f}" text-anchor="{}">{}</text>')
_DASHES = ("none", "6 3", "2 3")


@dataclass(frozen=True)
class Series:
    """A curve. Without a colour it takes the next colour and dash of the cycle."""

    name: str
    x: Sequence[float]
    y: Sequence[float]
    colour: str | None = None
    dashed: bool = False
    filled: bool = False
    markers: bool = False


@dataclass(frozen=True)
class Point:
    """A value on a strip. ``link`` is a file's path relative to the page, with forward slashes."""

    name: str
    value: float
    link: str | None = None
    flagged: bool = False


def line_plot(
    series: Sequence[Series],
    *,
    title: str,
    x_label: str,
    y_label: str,
    from_zero: bool = False,
    y_covers: Iterable[float] = (),
) -> Markup:
    """Curves on shared axes, with a legend below. Plots with the same ``y_covers`` can share a scale."""
    curves = [[p for p in zip(s.x, s.y, strict=True) if all(map(math.isfinite, p))] for s in series]
    x = _Axis.around([p[0] for curve in curves for p in curve], 72, _WIDTH - 20)
    y = _Axis.around([p[1] for curve in curves for p in curve] + [0.0] * from_zero + [*y_covers], 250, 10)
    parts = _axes(x, y, x_label, y_label)
    legend = []
    for index, (one, curve) in enumerate(zip(series, curves, strict=True)):
        colour = one.colour or CYCLE[index % len(CYCLE)]
        dash = _DASHES[int(one.dashed) if one.colour else (index // len(CYCLE) + one.dashed) % len(_DASHES)]
        style = Markup(
            'fill="{0}" fill-opacity=".3"'
            if one.filled
            else 'fill="none" stroke="{0}" stroke-width="2" stroke-dasharray="{1}"'
        ).format(colour, dash)
        points = [(x(a), y(b)) for a, b in curve]
        if one.markers:
            dot = Markup('<circle cx="{:.1f}" cy="{:.1f}" r="3" fill="{}"/>')
            parts += [dot.format(*point, colour) for point in points]
        if one.filled and points:
            points = [(points[0][0], y.start), *points, (points[-1][0], y.start)]
        path = " ".join(f"{a:.1f},{b:.1f}" for a, b in points)
        parts.append(
            Markup('<polyline points="{}" {}><title>{}</title></polyline>').format(path, style, one.name)
        )
        key = Markup('<li><svg width="22" height="10"><path d="{}" {}/></svg>{}</li>')
        legend.append(key.format("M0 0h22v10H0z" if one.filled else "M0 5h22", style, one.name))
    return _svg(title, 296, parts) + Markup('<ul class="legend">{}</ul>').format(Markup().join(legend))


def bar_plot(
    values: Mapping[str, float], *, title: str, x_label: str, colours: Sequence[str] | None = None
) -> Markup:
    """One horizontal bar per name, from zero, with its value beside it."""
    left = min(16 + 8 * max(map(len, values), default=0), _WIDTH // 2)
    x = _Axis.around([0.0, *values.values()], left, _WIDTH - 56)
    bottom = 30 * len(values) + 6
    parts = [_LINE.format("grid", at, 0, at, bottom) for at, _ in x.ticks()] + _x_axis(x, bottom, x_label)
    bar = Markup('<rect x="{:.1f}" y="{}" width="{:.1f}" height="20" fill="{}"/>')
    for row, (name, value) in enumerate(values.items()):
        parts.append(_TEXT.format(left - 8, 30 * row + 20, "end", name))
        if math.isfinite(value):
            start, end = sorted((x(0), x(value)))
            parts.append(bar.format(start, 30 * row + 6, end - start, colours[row] if colours else BLUE))
            parts.append(_TEXT.format(end + 6, 30 * row + 20, "start", f"{value:.4g}"))
    return _svg(title, bottom + 46, parts)


def strip_plot(points: Sequence[Point], *, title: str, x_label: str) -> Markup:
    """Values along one axis, each named on hover. Flagged ones are diamonds, drawn on top."""
    shown = [point for point in points if math.isfinite(point.value)]
    x = _Axis.around([point.value for point in shown], 24, _WIDTH - 24)
    parts = [_LINE.format("grid", at, 0, at, 70) for at, _ in x.ticks()] + _x_axis(x, 70, x_label)
    shown.sort(key=lambda point: (point.flagged, point.value))
    # Steps of the golden ratio spread close values apart, the same way on every run.
    heights = (10 + 50 * ((0.5 + 0.618034 * index) % 1) for index in range(len(shown)))
    return _svg(title, 116, parts + _marks([(x(p.value), y, p) for p, y in zip(shown, heights, strict=True)]))


def scatter_plot(points: Sequence[tuple[float, Point]], *, title: str, x_label: str, y_label: str) -> Markup:
    """Each point's value against the number before it, with the marks of :func:`strip_plot`."""
    shown = [(at, point) for at, point in points if math.isfinite(at) and math.isfinite(point.value)]
    x = _Axis.around([at for at, _ in shown], 72, _WIDTH - 20)
    y = _Axis.around([point.value for _, point in shown], 250, 10)
    marks = _marks([(x(at), y(point.value), point) for at, point in shown])
    return _svg(title, 296, _axes(x, y, x_label, y_label) + marks)


def course_plot(
    courses: Mapping[str, Sequence[tuple[float, float]]],
    links: Mapping[str, str],
    *,
    title: str,
    x_label: str,
    y_label: str,
    y_covers: Iterable[float] = (),
) -> Markup:
    """A line for each name, which is shown on hover and may link to a file near the page."""
    x = _Axis.around([a for course in courses.values() for a, _ in course], 72, _WIDTH - 20)
    y = _Axis.around([b for course in courses.values() for _, b in course] + [*y_covers], 250, 10)
    shape = Markup(
        '<polyline points="{}" fill="none" stroke="{}" stroke-width="{}" opacity="{}">'
        "<title>{}</title></polyline>"
    )
    style = (2, 0.7) if len(courses) <= _MOST_NAMED else (1, 0.25)
    parts = _axes(x, y, x_label, y_label)
    for name, course in courses.items():
        line = shape.format(" ".join(f"{x(a):.1f},{y(b):.1f}" for a, b in course), BLUE, *style, name)
        parts.append(
            Markup('<a href="{}">{}</a>').format(relative_url(links[name]), line) if name in links else line
        )
    return _svg(title, 296, parts)


def _marks(placed: Sequence[tuple[float, float, Point]]) -> list[Markup]:
    """In a crowd, the unflagged are one path with no names: an element for each would slow the page."""
    marks, named = [], [mark for mark in placed if mark[2].flagged or len(placed) <= _MOST_NAMED]
    if len(named) < len(placed):
        dots = "".join(f"M{x:.1f} {y:.1f}h0" for x, y, point in placed if not point.flagged)
        crowd = Markup('<path d="{}" stroke="{}" stroke-width="{}" stroke-linecap="round" opacity=".7"/>')
        marks.append(crowd.format(dots, BLUE, 5 if len(placed) < 500 else 2.5))
    for x, y, point in sorted(named, key=lambda mark: mark[2].flagged):
        shape = Markup(
            '<path class="flagged" d="M{:.1f} {:.1f}m0 -7l7 7l-7 7l-7 -7z" fill="{}">{}</path>'
            if point.flagged
            else '<circle cx="{:.1f}" cy="{:.1f}" r="4" fill="{}" fill-opacity=".7">{}</circle>'
        )
        hint = Markup("<title>{}: {:.4g}</title>").format(point.name, point.value)
        mark = shape.format(x, y, VERMILION if point.flagged else BLUE, hint)
        marks.append(
            Markup('<a href="{}">{}</a>').format(relative_url(point.link), mark) if point.link else mark
        )
    return marks


def relative_url(path: str) -> str:
    """A link to a file near the page, whatever its name holds: never a scheme, host or fragment."""
    return "./" + quote(path, errors="surrogateescape")


@dataclass(frozen=True)
class _Axis:
    """Maps ``first * step`` .. ``last * step`` to the pixels ``start`` .. ``end``."""

    first: int
    last: int
    step: float
    start: float
    end: float

    @classmethod
    def around(cls, values: Iterable[float], start: float, end: float) -> "_Axis":
        finite = [value for value in values if math.isfinite(value)] or [0.0]
        low, high = min(finite), max(finite)
        if high - low <= max(1e-5 * abs(high), 1e-300):
            margin = abs(high) / 10 if abs(high) > 1e-290 else 1.0
            low, high = low - margin, high + margin
        rough = (high - low) / 6
        power = 10.0 ** math.floor(math.log10(rough))
        step = power * next((factor for factor in (1, 2, 5) if factor * power >= rough), 10)
        if all(isinstance(value, int) for value in finite):  # There is no visit 1.2.
            step = max(step, 1)
        return cls(math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9), step, start, end)

    def __call__(self, value: float) -> float:
        return self.start + (self.end - self.start) * (value / self.step - self.first) / (
            self.last - self.first
        )

    def ticks(self) -> list[tuple[float, str]]:
        return [(self(n * self.step), f"{n * self.step:.7g}") for n in range(self.first, self.last + 1)]


def _axes(x: _Axis, y: _Axis, x_label: str, y_label: str) -> list[Markup]:
    parts = [_LINE.format("grid", x.start, at, x.end, at) for at, _ in y.ticks()]
    parts += [_TEXT.format(x.start - 8, at + 4, "end", label) for at, label in y.ticks()]
    parts += _x_axis(x, y.start, x_label)
    parts.append(
        Markup('<g transform="rotate(-90)">{}</g>').format(_TEXT.format(-130, 13, "middle", y_label))
    )
    return parts


def _x_axis(x: _Axis, height: float, label: str) -> list[Markup]:
    parts = [_LINE.format("axis", x.start, height, x.end, height)]
    for at, text in x.ticks():
        parts += [
            _LINE.format("axis", at, height, at, height + 4),
            _TEXT.format(at, height + 19, "middle", text),
        ]
    return [*parts, _TEXT.format((x.start + x.end) / 2, height + 39, "middle", label)]


def _svg(title: str, height: float, parts: Iterable[Markup]) -> Markup:
    frame = Markup('<svg class="plot" viewBox="0 0 {} {}" role="group" aria-label="{}">{}</svg>')
    return frame.format(_WIDTH, height, title, Markup().join(parts))
