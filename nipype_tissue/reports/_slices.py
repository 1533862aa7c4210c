"""Rows of slices: a JPEG of the image, under a palette PNG of outlines at twice the page's resolution."""

import base64
import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import permutations, product

import numpy as np
from markupsafe import Markup
from PIL import Image, ImageColor

from ..core.volume import Array, Grid, Volume, bounding_box

SAGITTAL, CORONAL, AXIAL = range(3)

_WIDTH = 1100  # of a row, in the page's pixels
_GAP = 8
_TALLEST = 360
_CAPTION = 20
_OVERSAMPLING = 2
_ROW_BYTES = 90_000
_SIDES = {SAGITTAL: "PA", CORONAL: "LR", AXIAL: "LR"}
_IMAGE = Markup('<image class="{}" width="{}" height="{}" href="data:image/{};base64,{}"/>')
_TEXT = Markup('<text class="{}" x="{:.0f}" y="{:.0f}" text-anchor="{}">{}</text>')


@dataclass(frozen=True, eq=False)
class View:
    """One slice of a grid, along the array's own axes so that voxels are shown as they were measured.

    Superior or anterior is up. The subject's left, or the back of the head, is on the left.
    """

    plane: int
    caption: str
    axes: tuple[int, int, int]
    """The array axes that run through the slice, down its rows and along its columns."""
    box: tuple[slice, ...]
    grid: Grid
    """The voxels that ``box`` selects."""

    @property
    def size_mm(self) -> Array:
        """Width and height."""
        return (self.grid.spacing * self.grid.shape)[[self.axes[2], self.axes[1]]]

    def cut(self, data: Array) -> Array:
        """The picture's rows, from an array on the grid that the view was made for."""
        return data[self.box].transpose(self.axes)[0]

    def sample(self, volume: Volume) -> Array:
        """The picture's rows, interpolated from a volume on any grid; zero outside it."""
        # Trilinear by hand: importing SciPy's or loading a kernel costs a third of the report's time.
        to_source = (np.linalg.inv(volume.affine) @ self.grid.affine)[:3]
        points = to_source[:, :3] @ np.indices(self.grid.shape).reshape(3, -1) + to_source[:, 3:]
        last = np.array(volume.grid.shape)[:, None] - 1
        inside = np.all((points >= -0.5) & (points <= last + 0.5), axis=0)
        points = np.clip(points, 0, last)
        below = points.astype(np.intp)
        corners = zip(below, np.minimum(below + 1, last), (points - below).astype(np.float32), strict=True)
        ends = [((low, 1 - share), (high, share)) for low, high, share in corners]
        values = sum(volume.data[i, j, k] * (u * v * w) for (i, u), (j, v), (k, w) in product(*ends))
        return (values * inside).reshape(self.grid.shape).transpose(self.axes)[0]


class Slicer:
    """Chooses slices through a non-empty mask."""

    def __init__(self, mask: Volume) -> None:
        self._grid = mask.grid
        self._box = bounding_box(mask.data)
        cosines = mask.affine[:3, :3] / mask.spacing
        # The array axes closest to right, anterior and superior, and the way that each runs.
        self._axes = max(permutations(range(3)), key=lambda axes: np.abs(cosines[range(3), axes]).sum())
        self._signs = [1 if cosines[world, axis] > 0 else -1 for world, axis in enumerate(self._axes)]

    def position_of(self, region: Array, plane: int) -> float:
        """The position, for :meth:`view`, of the slice through the mask that holds most of ``region``."""
        counts = self._counts(region, plane)
        return (int(counts.argmax()) + 0.5) / len(counts)

    def positions_through(self, region: Array, plane: int, quantiles: Sequence[float]) -> list[float]:
        """The positions of the different slices that have these shares of ``region`` before them."""
        totals = np.cumsum(self._counts(region, plane))
        slices = np.unique(np.searchsorted(totals, np.multiply(quantiles, totals[-1])))
        return ((slices + 0.5) / len(totals)).tolist()

    def _counts(self, region: Array, plane: int) -> Array:
        others = tuple(axis for axis in range(3) if axis != self._axes[plane])
        return np.count_nonzero(region[self._box], axis=others)[:: self._signs[plane]]

    def position_at(self, point: Array, plane: int) -> float:
        """The position, for :meth:`view`, of the slice through the mask that is nearest to a world point."""
        axis = self._axes[plane]
        index, span = np.linalg.solve(self._grid.affine, [*point, 1])[axis], self._box[axis]
        position = float(np.clip((index - span.start + 0.5) / (span.stop - span.start), 0, 1))
        return position if self._signs[plane] > 0 else 1 - position

    def view(self, plane: int, position: float, margin_mm: float = 6.0) -> View:
        """The slice at ``position``, from 0 (left, back or bottom of the mask) to 1."""
        across, up = (world for world in range(3) if world != plane)
        box = [slice(0)] * 3
        for world, axis in enumerate(self._axes):
            span = self._box[axis]
            if world == plane:
                inside = range(span.start, span.stop)[:: self._signs[world]]
                index = inside[min(int(position * len(inside)), len(inside) - 1)]
                box[axis] = slice(index, index + 1)
                continue
            margin = round(margin_mm / self._grid.spacing[axis])
            low, high = max(span.start - margin, 0), min(span.stop + margin, self._grid.shape[axis])
            rising = (self._signs[world] > 0) == (world == across)
            box[axis] = slice(low, high) if rising else slice(high - 1, low - 1 if low else None, -1)
        grid = self._grid.crop(tuple(box))
        centre = grid.affine[plane] @ [*((n - 1) / 2 for n in grid.shape), 1]
        caption = f"{'xyz'[plane]} = {round(centre)} mm"
        if plane == SAGITTAL and abs(position - 0.5) > 0.05:
            caption += ", left" if position < 0.5 else ", right"
        return View(plane, caption, (self._axes[plane], self._axes[up], self._axes[across]), tuple(box), grid)


@dataclass(frozen=True)
class Outline:
    """The border of the region that ``region`` gives for each view, as booleans."""

    name: str
    colour: str
    region: Callable[[View], Array]


def grey(values: Array, low: float, high: float) -> Image.Image:
    """A picture that runs from black at ``low`` to white at ``high``."""
    levels = np.nan_to_num((values - low) / ((high - low) or 1.0))
    return Image.fromarray(np.ascontiguousarray(255 * np.clip(levels, 0, 1) + 0.5, np.uint8))


def slice_row(
    views: Sequence[View],
    draw: Callable[[View], Image.Image],
    outlines: Sequence[Outline] = (),
    *,
    title: str,
) -> Markup:
    """Slices side by side on one scale in mm, with their sides and positions marked."""
    sizes_mm = np.array([view.size_mm for view in views])
    scale = min((_WIDTH - _GAP * len(views)) / sizes_mm[:, 0].sum(), _TALLEST / sizes_mm[:, 1].max())
    sizes = np.maximum(sizes_mm * scale, 1).astype(int).tolist()
    height = max(size[1] for size in sizes)
    gap = (_WIDTH - sum(size[0] for size in sizes)) // len(views)

    pictures = [draw(view) for view in views]
    under = Image.new(pictures[0].mode, (_WIDTH, height))
    over = np.zeros((_OVERSAMPLING * height, _OVERSAMPLING * _WIDTH), np.uint8)
    marks = []
    left = gap // 2
    for view, picture, (wide, tall) in zip(views, pictures, sizes, strict=True):
        top = (height - tall) // 2
        under.paste(picture.resize((wide, tall), Image.Resampling.BICUBIC), (left, top))
        tile = over[_OVERSAMPLING * top :, _OVERSAMPLING * left :][
            : _OVERSAMPLING * tall, : _OVERSAMPLING * wide
        ]
        for number, outline in enumerate(outlines, 1):
            np.maximum(tile, border(outline.region(view), tile.shape) * np.uint8(number), out=tile)
        baseline = height + _CAPTION - 6
        marks += [
            _TEXT.format("side", left + 0.08 * wide, baseline, "middle", _SIDES[view.plane][0]),
            _TEXT.format("position", left + wide / 2, baseline, "middle", view.caption),
            _TEXT.format("side", left + 0.92 * wide, baseline, "middle", _SIDES[view.plane][1]),
        ]
        left += wide + gap

    layers = [_IMAGE.format("picture", _WIDTH, height, "jpeg", _jpeg(under))]
    if outlines:
        lines = Image.fromarray(over)
        lines.putpalette([0, 0, 0, *(c for outline in outlines for c in ImageColor.getrgb(outline.colour))])
        encoded = _encode(lines, "PNG", transparency=0, compress_level=2)
        layers.append(_IMAGE.format("outlines", _WIDTH, height, "png", encoded))
    frame = Markup('<svg class="slices" viewBox="0 0 {} {}" role="img" aria-label="{}">{}</svg>')
    return frame.format(_WIDTH, height + _CAPTION, title, Markup().join(layers + marks))


def border(region: Array, shape: tuple[int, ...]) -> Array:
    """The pixels on both sides of a region's edge, once it is smoothly enlarged to ``shape``."""
    border = np.zeros(shape, bool)
    if region.any():
        small = Image.fromarray(np.ascontiguousarray(region, np.uint8) * np.uint8(255))
        inside = np.asarray(small.resize((shape[1], shape[0]), Image.Resampling.BILINEAR)) > 127
        border[1:-1] = inside[2:] != inside[:-2]
        border[:, 1:-1] |= inside[:, 2:] != inside[:, :-2]
    return border


def _jpeg(picture: Image.Image) -> str:
    """Noise does not compress, so a noisy row gives up quality to keep the page small."""
    for quality in (85, 60, 35):
        if len(encoded := _encode(picture, "JPEG", quality=quality)) <= _ROW_BYTES:
            break
    return encoded


def _encode(image: Image.Image, kind: str, **options: int) -> str:
    buffer = io.BytesIO()
    image.save(buffer, kind, **options)
    return base64.b64encode(buffer.getvalue()).decode("ascii")
