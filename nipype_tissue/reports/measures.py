"""The figures of the sections that products add to a scan's report."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from PIL import Image, ImageColor

from ..core.volume import Array, Volume
from ._colours import BLUE, ORANGE
from ._page import render_part
from ._slices import AXIAL, CORONAL, SAGITTAL, Outline, Slicer, View, grey, slice_row
from .figures import Figure

_ROWS = {
    "Axial": [(AXIAL, position) for position in (0.3, 0.47, 0.56, 0.78)],
    "Coronal, sagittal": [(CORONAL, 0.5), (CORONAL, 0.63), (SAGITTAL, 0.32), (SAGITTAL, 0.46)],
}
_OPACITY = 0.55
# Viridis, which is ordered by lightness.
_SCALE = ("#440154", "#3b528b", "#21918c", "#5ec962", "#fde725")


class MeasureFigures:
    """Draws on slices of the corrected scan."""

    section = staticmethod(render_part)

    def __init__(self, corrected: Volume, mask: Array) -> None:
        self._rows, self._scan = _views(corrected.with_data(mask), partial(View.cut, data=corrected.data))

    def regions(self, labels: Mapping[str, Array], tables: Mapping[str, Sequence[Any]], built_in: str) -> str:
        sets = []
        for name, rows in tables.items():
            colours = {row["index"]: ImageColor.getrgb(row["color"]) for row in rows}
            figure = self._painted(
                f"Regions: {name}", partial(_label_colours, labels[name], colours), _OPACITY
            )
            sets.append({"name": name, "built_in": name == built_in, "figure": Figure(figure), "rows": rows})
        return render_part("regions.html", sets=sets)

    def scale(self, title: str, data: Array, low: float, high: float, unit: str) -> Figure:
        """A map in colours from ``low`` to ``high``, wherever it is positive."""
        stops, colours = np.linspace(low, high, len(_SCALE)), np.array(list(map(ImageColor.getrgb, _SCALE)))

        def paint(view: View) -> tuple[Array, Array]:
            values = view.cut(data)
            return np.stack([np.interp(values, stops, part) for part in colours.T], axis=-1), values > 0

        names = [*(f"{stop:g}" for stop in stops[:-1]), f"{high:g} {unit}"]
        return Figure(self._painted(title, paint, 1), scale=dict(zip(names, _SCALE, strict=True)))

    def template(self, warped: Volume, tissues: Volume, agreement: float | None) -> str:
        """The template's outlines on the warped scan. ``tissues`` has WM at 1 and GM at one half."""
        rows, scan = _views(tissues.with_data(tissues.data > 0.25), lambda view: view.sample(warped))
        outlines = [
            Outline("The template's brain", ORANGE, lambda view: view.cut(tissues.data) > 0.25),
            Outline("Its white matter", BLUE, lambda view: view.cut(tissues.data) > 0.75),
        ]
        drawn = {
            name: slice_row(views, scan, outlines, title=f"Template: {name}") for name, views in rows.items()
        }
        return render_part("template_space.html", figure=Figure(drawn, outlines), agreement=agreement)

    def _painted(
        self, title: str, paint: Callable[[View], tuple[Array, Array]], opacity: float
    ) -> dict[str, Any]:
        def draw(view: View) -> Image.Image:
            colours, where = paint(view)
            share = opacity * where[..., None]
            mixed = np.asarray(self._scan(view))[..., None] * (1 - share) + colours * share
            return Image.fromarray(np.ascontiguousarray(mixed, np.uint8))

        return {name: slice_row(views, draw, title=f"{title}: {name}") for name, views in self._rows.items()}


def _views(
    mask: Volume, cut: Callable[[View], Array]
) -> tuple[dict[str, list[View]], Callable[[View], Image.Image]]:
    """The rows of slices through a mask, and a scan's picture in each, with the mask's grey scale."""
    slicer = Slicer(mask)
    rows = {name: [slicer.view(*place) for place in places] for name, places in _ROWS.items()}
    cuts = {view: cut(view) for views in rows.values() for view in views}
    inside = np.concatenate([values[view.cut(mask.data)] for view, values in cuts.items()])
    high = 1.15 * float(np.percentile(inside, 99)) if len(inside) else 1.0
    return rows, lambda view: grey(cuts[view], 0, high)


def _label_colours(labels: Array, colours: Mapping[int, Sequence[int]], view: View) -> tuple[Array, Array]:
    cut = view.cut(labels)
    numbers, ranks = np.unique(cut, return_inverse=True)
    palette = np.array([colours.get(number, (0, 0, 0)) for number in numbers.tolist()])
    return palette[ranks.reshape(cut.shape)], cut != 0
