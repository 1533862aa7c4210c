"""Show a scan to the network, and bring its answer back along the scan's axes."""

import itertools
from collections.abc import Sequence

import numpy as np

from ..numerics.filters import ramp
from ..numerics.separable import along_axes, mean_on
from ..numerics.threads import map_threads, run_chunks
from ..registration import resample
from ..slices import slice_axis, slice_gains
from ..volume import Array, Grid, Volume, bounding_box, to_world
from .classes import Matter
from .encoding import cubic_weights
from .masses import settle_masses
from .network import run_network, shipped_layers
from .prior import HeadPrior

# Two ellipsoids in the template's space: one around its cavity, and one that is brain in any head.
_CAVITY_CENTRE, _CAVITY_RADII = np.array([0, -18, 3]), np.array([86, 102, 92])
_CORE_CENTRE, _CORE_RADII = np.array([0, -18, 20]), np.array([56, 70, 42])
_SKULL_MM = 15  # by which the cavity's ellipsoid is wider than a brain
_SAMPLING_MM = 3.0
_ABNORMAL = slice(Matter.LESION, Matter.MASS + 1)
_COARSEST_MM = 16  # the network's largest cells
_BEYOND_MM = 2  # the field of view is repeated this far, so that its last slice has a whole answer


def predict_head(scans: Sequence[Volume], to_template: Array) -> HeadPrior:
    """The prior of a head, from its scans on one grid and the affine from their points to the template's.

    The first scan gives the anatomy. The others add the lesions and masses that only they show.
    """
    first = _predict(scans[0], to_template)
    for other in scans[1:]:
        _add_abnormal(first.matter.data, _predict(other, to_template, first.matter.grid).matter.data)
    settle_masses(first.matter.data)
    return first


def _predict(scan: Volume, to_template: Array, within: Grid | None = None) -> HeadPrior:
    """The mean of the answers for the head and for its mirror image, so that neither side is favoured."""
    order, signs = _nearest_axes(to_template @ scan.affine)
    lines = _lines(scan.grid, to_template)
    to_scan = np.diag([*(1 / scan.spacing), 1])
    # The 1 mm voxels are laid out from the scan's centre, and are its own if it has 1 mm voxels.
    counts = np.rint(scan.grid.shape * scan.spacing).astype(int)
    to_scan[:3, 3] = (np.subtract(scan.grid.shape, 1) - (counts - 1) / scan.spacing) / 2
    level = _brain_level(scan, to_template)
    scale, data = np.float32(1 / level), _with_even_slices(scan, to_template, level)

    def answer(mirrored: bool) -> HeadPrior:
        backwards = signs < 0
        backwards[order[2]] ^= mirrored
        used = [_in_phase(*axis) for axis in zip(lines, counts, backwards, strict=True)]
        matrices = [
            cubic_weights(line / size + first, length, size)
            * (np.abs(line - (count - 1) / 2) < count / 2 + _BEYOND_MM)[:, None]
            for line, size, first, length, count in zip(
                used, scan.spacing, to_scan[:, 3], scan.grid.shape, counts, strict=False
            )
        ]
        image = along_axes(data, [scale * matrices[0], *matrices[1:]]).transpose(order)
        affine = scan.affine @ to_scan @ _lattice(used)
        place = np.diag([1 - 2 * mirrored, 1, 1, 1]) @ to_template @ affine[:, [*order, 3]]
        matter, parts = run_network(image, place, shipped_layers())
        back = 0, *(1 + np.argsort(order))
        cells = np.diag([2.0, 2, 2, 1])
        cells[:3, 3] = 0.5
        return HeadPrior(
            Volume(matter[: Matter.OUTSIDE].transpose(back), affine),
            Volume(parts.transpose(back), affine @ cells),
        )

    straight, mirror = answer(False), answer(True)
    voxels = Grid(tuple(map(len, lines)), scan.affine @ to_scan @ _lattice(lines))
    voxels = within or _around_cavity(voxels, straight.matter, mirror.matter)
    cells = voxels.crop((slice(None, None, 2),) * 3)
    parts = np.empty((len(straight.parts.data), *cells.shape), np.uint8)

    def blend(row: int) -> None:
        halves = (mean_on(one.parts.with_data(one.parts.data[row]), cells, 0.5) for one in (straight, mirror))
        np.rint(np.add(*halves), out=parts[row], casting="unsafe")

    map_threads(blend, range(len(parts)))
    return HeadPrior(_mean(straight.matter, mirror.matter, voxels), Volume(parts, cells.affine))


def _nearest_axes(to_template: Array) -> tuple[tuple[int, ...], Array]:
    """The axes that run most nearly up, forwards and right, and whether each runs with that or against it."""
    cosines = to_template[2::-1, :3] / np.linalg.norm(to_template[:3, :3], axis=0)
    order = max(itertools.permutations(range(3)), key=lambda axes: np.abs(cosines[range(3), axes]).sum())
    return order, np.sign(cosines[np.argsort(order), range(3)])


def _lines(grid: Grid, to_template: Array) -> list[Array]:
    """For each axis, the millimetres from the scan's first that the cavity can reach."""
    to_mm = np.diag([*grid.spacing, 1]) @ np.linalg.inv(to_template @ grid.affine)
    centre = to_world(to_mm, _CAVITY_CENTRE) + (grid.spacing - 1) / 2
    reach, extent = np.linalg.norm(to_mm[:3, :3] * _CAVITY_RADII, axis=1), np.rint(grid.shape * grid.spacing)
    low = np.clip(np.floor(centre - reach), -_BEYOND_MM, extent - 2)
    high = np.clip(np.ceil(centre + reach), low + 2, extent + _BEYOND_MM)
    return [np.arange(int(first), int(end)) for first, end in zip(low, high, strict=True)]


def _in_phase(line: Array, count: int, backwards: bool) -> Array:
    """A line in the order that the network reads it, begun where one of its largest cells begins.

    The cells then lie where the scan's grid puts them, and a slightly different pose does not move them.
    """
    steps = count - 1 - line[::-1] if backwards else line
    first = (steps[0] + _BEYOND_MM) // _COARSEST_MM * _COARSEST_MM - _BEYOND_MM
    steps = np.arange(first, steps[-1] + 1 + (steps[-1] + 1) % 2)
    return count - 1 - steps if backwards else steps


def _lattice(lines: Sequence[Array]) -> Array:
    matrix = np.diag([*(float(line[1] - line[0]) for line in lines), 1])
    matrix[:3, 3] = [line[0] for line in lines]
    return matrix


def _brain_level(scan: Volume, to_template: Array) -> float:
    """The mean of the middle half of the intensities deep in the brain, where no stripping reaches."""
    offsets = (
        np.argwhere(np.ones((2 * _CORE_RADII / _SAMPLING_MM + 1).astype(int))) * _SAMPLING_MM - _CORE_RADII
    )
    points = offsets[np.square(offsets / _CORE_RADII).sum(axis=1) < 1] + _CORE_CENTRE
    voxels = np.rint(to_world(np.linalg.inv(to_template @ scan.affine), points)).astype(int)
    values = scan.data[tuple(voxels[((voxels >= 0) & (voxels < scan.grid.shape)).all(axis=1)].T)]
    values = np.sort(values[values > 0.02 * values.mean()] if values.any() else scan.data[scan.data > 0])
    return float(values[len(values) // 4 : len(values) - len(values) // 4].mean()) if len(values) else 1.0


def _with_even_slices(scan: Volume, to_template: Array, level: float) -> Array:
    """The network would read a 2-D acquisition's stripes as anatomy."""
    if (axis := slice_axis(scan.spacing)) is None:
        return scan.data
    steps = np.where(np.arange(3) == axis, 1, np.ceil(_SAMPLING_MM / scan.spacing).astype(int))
    sample = scan.crop(tuple(slice(None, None, step) for step in steps))
    places = to_world(to_template @ sample.affine, np.moveaxis(np.indices(sample.grid.shape), 0, -1))
    inside = np.square((places - _CAVITY_CENTRE) / (_CAVITY_RADII - _SKULL_MM)).sum(axis=-1) < 1
    even = inside * ramp(np.abs(sample.data / np.float32(level) - 1), 0.4, 0.2)
    gains = sample.with_data(slice_gains(sample.data, even, sample.spacing, axis))
    return scan.data / np.exp(resample(gains, scan.grid, extend=True).data)


def _on(stack: Volume, grid: Grid) -> Array:
    """A view of a stack that has the voxels of a grid among its own, in either direction."""
    to_stack = np.rint(np.linalg.solve(stack.affine, grid.affine)).astype(int)
    data = stack.data[:, *(slice(to_stack[n, 3], None, to_stack[n, n]) for n in range(3))]
    return data[:, *map(slice, grid.shape)]


def _around_cavity(grid: Grid, *stacks: Volume) -> Grid:
    """The part of the grid that later steps need, in whole cells. It is about half of it."""
    samples = np.stack([_on(stack, grid)[:, ::4, ::4, ::4] for stack in stacks])
    if not (inside := samples.sum(axis=(0, 1)) > 255 / 4).any():
        return grid
    box = bounding_box(inside, 2)
    return grid.crop(tuple(slice(4 * part.start, 4 * part.stop) for part in box))


def _mean(first: Volume, second: Volume, grid: Grid) -> Volume:
    """Of two uint8 stacks, on a grid whose voxels are among theirs."""
    out, one, other = np.empty((len(first.data), *grid.shape), np.uint8), _on(first, grid), _on(second, grid)

    def fill(planes: slice) -> None:
        a, b = np.ascontiguousarray(one[:, planes]), np.ascontiguousarray(other[:, planes])
        lower = (a & b) + ((a ^ b) >> 1)
        out[:, planes] = lower + ((a ^ b) & lower & 1)  # Halves go to the even number.

    run_chunks(fill, grid.shape[0], width=out[0, 0].size)
    return Volume(out, grid.affine)


def _add_abnormal(matter: Array, other: Array) -> None:
    """Raise the lesions and masses of a stack to those of another, at the cost of its other classes."""

    def merge(planes: slice) -> None:
        ours = matter[:, planes].astype(np.float32)
        abnormal = np.maximum(ours[_ABNORMAL], other[_ABNORMAL, planes])
        abnormal *= np.minimum(ours.sum(axis=0) / (abnormal.sum(axis=0) + 1e-3), 1)
        inside, ours[_ABNORMAL] = ours.sum(axis=0), 0
        ours *= (inside - abnormal.sum(axis=0)) / (ours.sum(axis=0) + 1e-3)
        ours[_ABNORMAL] = abnormal
        matter[:, planes] = np.rint(ours)

    run_chunks(merge, matter.shape[1], width=matter[:, 0].size)
