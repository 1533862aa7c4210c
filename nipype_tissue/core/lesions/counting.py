"""Number the lesions in a map of their fraction, and find where each lies."""

from itertools import product
from typing import NamedTuple

import numpy as np

from ..head.classes import Matter, Part
from ..head.prior import WHOLE, HeadPrior
from ..numerics.morphology import component_numbers
from ..volume import Array, Grid, Volume, bounding_box, to_world
from . import LOCATIONS, SMALLEST_MM3

_TOUCH_MM = 1.5  # beyond a voxel's face, since a border between two tissues is about this blurred
_STEPS = np.array([step for step in product((-1, 0, 1), repeat=3) if np.abs(step).sum() in (1, 3)])
_DIRECTIONS = _STEPS / np.linalg.norm(_STEPS, axis=1, keepdims=True)


class Lesion(NamedTuple):
    volume_ml: float
    location: str
    centre: Array
    """In the scanner's millimetres."""


def count_lesions(fraction: Volume, prior: HeadPrior) -> tuple[Array, list[Lesion]]:
    """A map of their numbers, and the lesions in that order: from 1, the largest first.

    A lesion is a set of voxels over one half that touch at a face, an edge or a corner.
    """
    grid, inside = fraction.grid, fraction.data > 0.5
    if not inside.any():
        return np.zeros(grid.shape, np.uint8), []
    box = bounding_box(inside, 1)
    inside, grid = np.ascontiguousarray(inside[box]), grid.crop(box)
    flat, parts = np.flatnonzero(inside), component_numbers(inside)
    sizes = np.bincount(parts)
    count = int(np.sum(1000 * grid.voxel_ml * sizes > SMALLEST_MM3 - 1e-3))
    ranks = np.argsort(np.argsort(-sizes, kind="stable"))[parts]
    flat, ranks = flat[ranks < count], ranks[ranks < count]
    voxels = np.array(np.unravel_index(flat, grid.shape))
    numbers = np.zeros(fraction.grid.shape, np.min_scalar_type(count))
    numbers[box][tuple(voxels)] = ranks + 1

    sizes = np.bincount(ranks)
    centres = to_world(grid.affine, np.transpose([np.bincount(ranks, axis) / sizes for axis in voxels]))
    border = np.zeros(len(flat), bool)
    for stride in inside.strides:
        border |= ~(inside.take(flat - stride, mode="clip") & inside.take(flat + stride, mode="clip"))
    places = _locate(prior, grid, voxels[:, border], ranks[border], count)
    return numbers, [
        Lesion(float(size * grid.voxel_ml), LOCATIONS[place], centre)
        for size, place, centre in zip(sizes, places, centres, strict=True)
    ]


def _locate(prior: HeadPrior, grid: Grid, border: Array, ranks: Array, count: int) -> Array:
    """Each lesion's index in ``LOCATIONS``. One that touches both ventricle and cortex is periventricular."""
    here = _nearest(prior.parts, grid, border, np.zeros(3))
    below = sum(_share(prior.parts, part, here) for part in (Part.CEREBELLAR_WHITE, Part.BRAINSTEM))
    infratentorial = np.bincount(ranks, below - 0.5, count) > 0
    ventricle, cortex = np.zeros((2, count), bool)
    for direction in _DIRECTIONS:
        shift = direction * (0.5 + _TOUCH_MM / grid.spacing)
        voxels, cells = (_nearest(stack, grid, border, shift) for stack in (prior.matter, prior.parts))
        for touches, matter, part in (
            (ventricle, Matter.CSF, Part.LATERAL_VENTRICLES),
            (cortex, Matter.GM, Part.CORTEX),
        ):
            share = _share(prior.matter, matter, voxels) * _share(prior.parts, part, cells)
            touches[ranks[share > 0.5]] = True
    tests = {"infratentorial": infratentorial, "periventricular": ventricle, "juxtacortical": cortex}
    return np.select(list(tests.values()), list(map(LOCATIONS.index, tests)), LOCATIONS.index("deep"))


def _nearest(stack: Volume, grid: Grid, voxels: Array, shift: Array) -> Array:
    """The flat indices in a stack, whose axes are parallel to a grid's, of its shifted (3, n) voxels."""
    to_stack, flat = np.linalg.solve(stack.affine, grid.affine), np.zeros(voxels.shape[1], np.intp)
    for axis, length in enumerate(stack.grid.shape):
        line = to_stack[axis, axis] * (np.arange(grid.shape[axis]) + shift[axis]) + to_stack[axis, 3]
        # The rounding is off centre, so that a header's last bits do not decide between two voxels.
        flat = flat * length + np.floor(line + 0.499).clip(0, length - 1).astype(np.intp)[voxels[axis]]
    return flat


def _share(stack: Volume, row: int, flat: Array) -> Array:
    return stack.data[row].take(flat) / np.float32(WHOLE)
