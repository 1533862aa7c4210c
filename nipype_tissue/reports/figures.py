"""The pictures of one scan's report."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from markupsafe import Markup
from PIL import Image, ImageOps

from ..core.tissues import GM, WM
from ..core.volume import Array, Volume, to_world
from ._colours import BLUE, ORANGE, PURPLE, SKY, VERMILION, YELLOW
from ._slices import AXIAL, CORONAL, SAGITTAL, Outline, Slicer, View, grey, slice_row

_PLANES = {"Axial": AXIAL, "Coronal": CORONAL, "Sagittal": SAGITTAL}
# Per plane. The mask is judged on many small slices, the cortex on few large ones.
_MASK_POSITIONS = ((0.14, 0.32, 0.5, 0.68, 0.86), (0.12, 0.3, 0.5, 0.68, 0.86), (0.15, 0.36, 0.51, 0.76))
_TISSUE_POSITIONS = ((0.2, 0.42, 0.56, 0.76), (0.22, 0.44, 0.6, 0.78), (0.22, 0.43, 0.66))
_OVERVIEW = ((AXIAL, 0.25), (AXIAL, 0.52), (AXIAL, 0.74), (CORONAL, 0.5), (SAGITTAL, 0.42))
_SCALP_MM = 16.0
_LEAST_LESION_ML = 0.5
_LESION_QUANTILES = (0.125, 0.375, 0.625, 0.875)
_CHANNELS_IN_FULL = 2  # further ones show their field alone, which keeps the page small
_BIAS_COLOURS = (BLUE, "#f7f7f7", VERMILION)


@dataclass(frozen=True, eq=False)
class Channel:
    """A bias-corrected scan, and the field that it was divided by, if any."""

    contrast: str
    corrected: Array
    bias: Array | None = None


@dataclass(frozen=True, eq=False)
class Images:
    """What a segmentation made. All but the template and ``unexplained`` lie on the mask's grid."""

    mask: Volume
    channels: Sequence[Channel]
    labels: Array
    maps: Mapping[str, Array]
    lesion: Array | None = None
    template: Volume | None = None
    wm_lesions: Array | None = None
    unexplained: Volume | None = None
    intracranial: Array | None = None


@dataclass(frozen=True)
class Figure:
    """Named rows of slices, with the key to their outlines or the ends and colours of their scale."""

    rows: Mapping[str, Markup]
    outlines: Sequence[Outline] = ()
    scale: Mapping[str, str] = field(default_factory=dict)


class Figures:
    """Draws each figure of the report from the same slices and grey scale."""

    def __init__(self, images: Images) -> None:
        self._images = images
        self._slicer = Slicer(images.mask)
        self._overview = [self._slicer.view(*place) for place in _OVERVIEW]
        self._mask = Outline("Brain mask", YELLOW, lambda view: view.cut(images.mask.data))
        self._scan = self._windowed(partial(View.cut, data=images.channels[0].corrected))

        def white(view: View) -> Array:
            return view.cut(images.labels) == WM + 1

        # Deep blue is lost on dark white matter, as in a T2w scan.
        levels = np.concatenate([np.asarray(self._scan(view))[white(view)] for view in self._overview])
        self._white = Outline("White matter", SKY if 2 * np.sum(levels < 128) > len(levels) else BLUE, white)

    def mask(self) -> Figure:
        """The outlines of the masks, with enough of the head around them to judge them."""
        outlines = [self._mask]
        if (cavity := self._images.intracranial) is not None:
            outlines.insert(0, Outline("Intracranial space", SKY, lambda view: view.cut(cavity)))
        return Figure(self._three_planes("Brain mask", outlines, _MASK_POSITIONS, _SCALP_MM), outlines)

    def tissues(self) -> Figure:
        """The outer borders of grey and white matter."""
        labels, lesion = self._images.labels, self._images.lesion
        outlines = [Outline("Grey matter", ORANGE, lambda view: view.cut(labels) == GM + 1), self._white]
        if lesion is not None:
            outlines.append(Outline("Lesion mask", PURPLE, lambda view: view.cut(lesion)))
        rows = self._three_planes("Tissue outlines", outlines, _TISSUE_POSITIONS, 3.0)
        if lesion is not None and lesion.any():
            views = [self._slicer.view(p, self._slicer.position_of(lesion, p)) for p in _PLANES.values()]
            rows["Lesion"] = slice_row(
                views, self._scan, outlines, title="Tissue outlines: through the lesion"
            )
        return Figure(rows, outlines)

    def wm_lesions(self) -> Figure | None:
        """Each channel on the axial slices that share out the lesions; None if there are hardly any."""
        if (shares := self._images.wm_lesions) is None:
            return None
        lesions = (shares > 0.5) & self._images.mask.data
        if np.count_nonzero(lesions) * self._images.mask.grid.voxel_ml < _LEAST_LESION_ML:
            return None
        positions = self._slicer.positions_through(lesions, AXIAL, _LESION_QUANTILES)
        views = [self._slicer.view(AXIAL, position) for position in positions]
        outlines = [Outline("White-matter lesions", VERMILION, lambda view: view.cut(lesions))]
        rows = {}
        for channel in self._images.channels:
            if channel.contrast not in rows:
                scan = self._windowed(partial(View.cut, data=channel.corrected))
                rows[channel.contrast] = slice_row(
                    views, scan, outlines, title=f"Lesions: {channel.contrast}"
                )
        return Figure(rows, outlines)

    def unexplained(self) -> Figure | None:
        """Each channel on three slices through the region that a warning tells of, if there is one."""
        if (region := self._images.unexplained) is None:
            return None
        centre = to_world(region.affine, np.argwhere(region.data > 0.5).mean(axis=0))
        views = [
            self._slicer.view(plane, self._slicer.position_at(centre, plane)) for plane in _PLANES.values()
        ]
        outlines = [Outline("Unexplained region", VERMILION, lambda view: view.sample(region) > 0.5)]
        rows = {
            channel.contrast: slice_row(
                views,
                self._windowed(partial(View.cut, data=channel.corrected)),
                outlines,
                title=f"Unexplained region: {channel.contrast}",
            )
            for channel in self._images.channels[:_CHANNELS_IN_FULL]
        }
        return Figure(rows, outlines)

    def maps(self) -> Figure:
        """Each class's map, from 0 to 1."""

        def row(name: str, values: Array) -> Markup:
            return slice_row(self._overview, lambda view: grey(view.cut(values), 0, 1), title=f"{name} map")

        rows = {name: row(name, values) for name, values in self._images.maps.items()}
        return Figure(rows, scale={"0": "#000000", "1": "#ffffff"})

    def bias(self, channel: Channel) -> Figure | None:
        """The scan before and after correction, and the field; None where the field is flat."""
        if (bias := channel.bias) is None:
            return None
        inside = self._in_mask(lambda view: view.cut(bias))
        middle = float(np.median(inside))
        if not (middle > 0 and np.ptp(inside) > 0):
            return None
        # A fixed least range keeps a harmless field from looking dramatic.
        reach = max(float(np.percentile(np.abs(np.log(np.maximum(inside / middle, 1e-6))), 99)), np.log(1.1))

        def coloured(view: View) -> Image.Image:
            levels = grey(np.log(np.maximum(view.cut(bias) / middle, 1e-6)), -reach, reach)
            picture = ImageOps.colorize(levels, _BIAS_COLOURS[0], _BIAS_COLOURS[2], mid=_BIAS_COLOURS[1])
            picture.paste(0, mask=grey(self._mask.region(view), 1.0, 0.0))
            return picture

        window = self._window(lambda view: view.cut(channel.corrected))
        drawers: dict[str, Callable[[View], Image.Image]] = {
            "Before": lambda view: grey(view.cut(channel.corrected) * view.cut(bias) / middle, *window),
            "After": lambda view: grey(view.cut(channel.corrected), *window),
            "Field": coloured,
        }
        if channel in self._images.channels[_CHANNELS_IN_FULL:]:
            drawers = {"Field": coloured}
        rows = {
            name: slice_row(self._overview, draw, title=f"Bias correction of the {channel.contrast}: {name}")
            for name, draw in drawers.items()
        }
        ticks = (f"{np.exp(-reach):.2f}", "1", f"{np.exp(reach):.2f}")
        return Figure(rows, scale=dict(zip(ticks, _BIAS_COLOURS, strict=True)))

    def registration(self) -> Figure | None:
        """The scan's outlines on the scan and on the aligned template; None where nothing was registered."""
        if (template := self._images.template) is None:
            return None
        views = [self._slicer.view(*place, _SCALP_MM) for place in _OVERVIEW]
        warped = {view: view.sample(template) for view in views}
        drawers = {"Scan": self._scan, "Template": self._windowed(warped.__getitem__, views)}
        outlines = [self._mask]
        rows = {
            name: slice_row(views, draw, outlines, title=f"Registration: {name}")
            for name, draw in drawers.items()
        }
        return Figure(rows, outlines)

    def _three_planes(
        self, title: str, outlines: Sequence[Outline], places: Sequence[Sequence[float]], margin_mm: float
    ) -> dict[str, Markup]:
        rows = {}
        for (name, plane), positions in zip(_PLANES.items(), places, strict=True):
            views = [self._slicer.view(plane, position, margin_mm) for position in positions]
            rows[name] = slice_row(views, self._scan, outlines, title=f"{title}: {name}")
        return rows

    def _in_mask(self, cut: Callable[[View], Array], views: Sequence[View] = ()) -> Array:
        """The finite values of the overview slices in the mask; a single 1 if there are none."""
        values = np.concatenate([cut(view)[self._mask.region(view)] for view in views or self._overview])
        values = values[np.isfinite(values)]
        return values if len(values) else np.ones(1)

    def _window(self, cut: Callable[[View], Array], views: Sequence[View] = ()) -> tuple[float, float]:
        """Set by the brain alone, with room at both ends for the skull and for outlines to show."""
        low, high = np.percentile(self._in_mask(cut, views), (1, 99)).tolist()
        floor = low - 0.15 * (high - low)
        return (max(floor, 0.0) if low >= 0 else floor), high + 0.2 * (high - low)

    def _windowed(
        self, cut: Callable[[View], Array], views: Sequence[View] = ()
    ) -> Callable[[View], Image.Image]:
        window = self._window(cut, views)
        return lambda view: grey(cut(view), *window)
