"""The deep structures, mainly from the network. Unlike the atlas, it favours neither side."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...head.classes import Matter, Part
from ...head.prior import WHOLE, HeadPrior
from ...numerics.filters import gaussian, ramp
from ...numerics.separable import box_around
from ...numerics.threads import map_threads
from ...registration import Transform, resample
from ...tissues import CSF, GM
from ...volume import Array, Box, Grid, Volume, bounding_box

# Each part's left and right regions, and the level of its outline. The network learnt FreeSurfer's
# outlines, and these levels bring them nearer to the manual ones of five atlases of MICCAI 2012.
_STRUCTURES = {
    Part.THALAMUS: ((10, 49), 0.36),
    Part.CAUDATE: ((11, 50), 0.5),
    Part.PUTAMEN: ((12, 51), 0.5),
    Part.PALLIDUM: ((13, 52), 0.35),
    Part.HIPPOCAMPUS: ((17, 53), 0.5),
    Part.AMYGDALA: ((18, 54), 0.58),
    Part.LATERAL_VENTRICLES: ((4, 43), None),
}
_ATLAS_WEIGHT, _SMOOTHING_MM, _SOFTNESS = 0.25, 0.9, 0.15
# The accumbens and the temporal horn, which the network does not tell from the rest.
_SPLIT_OFF = {(11, 50): (26, 58), (4, 43): (5, 44)}
_SPLIT_MM = 1.5
_REACH_CELLS = 4


@dataclass(frozen=True, eq=False)
class DeepStructures:
    """Within a box of the scan's grid."""

    box: Box
    taken: Array
    """(tissue, i, j, k): what they hold together."""
    labels: Array
    """The structure with the largest share, where that is more than all that they leave; otherwise 0."""
    voxels: dict[int, float]

    def rest_of(self, fractions: Array, box: Box) -> Array:
        """What they leave of the scan's fractions, within a box."""
        rest = fractions[:, *box].copy()
        shared = tuple(
            slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(box, self.box, strict=True)
        )
        if all(s.start < s.stop for s in shared):
            rest[:, *_within(shared, box)] -= self.taken[:, *_within(shared, self.box)]
        return rest


def find_deep_structures(
    fractions: Volume, prior: HeadPrior, atlas: Mapping[int, Volume], to_scan: Transform
) -> DeepStructures:
    """Divide the GM and CSF by the network's parts. The warp tells apart sides and small parts."""
    boxes = dict(
        zip(_STRUCTURES, map_threads(partial(_box_of, prior, fractions.grid), list(_STRUCTURES)), strict=True)
    )
    box = tuple(
        slice(min(s.start for s in along), max(s.stop for s in along))
        for along in zip(*boxes.values(), strict=True)
    )
    tissues = fractions.crop(box)
    sideways = Volume(
        np.array([-1e3, 1e3], np.float32).reshape(2, 1, 1), np.diag([2e3, 1, 1, 1]) - 1e3 * np.eye(4, k=3)
    )

    def maps_of(part: Part) -> tuple[Array, Array, Array | None]:
        """Its share of its tissue, the right side's share of that, and that of a small part."""
        (numbers, level), own = _STRUCTURES[part], fractions.crop(boxes[part])
        share, small = prior.part_share(own.grid, part).clip(max=1), _SPLIT_OFF.get(numbers, ())
        if level is not None:
            share = _outline(share, own, [atlas[number] for number in (*numbers, *small)], to_scan, level)
        right = resample(sideways, own.grid, to_scan, extend=True).data / own.spacing.min() + 0.5
        split = resample(_ratio(atlas, small, numbers), own.grid, to_scan).data if small else None
        return share, right.clip(0, 1), split

    taken, voxels = np.zeros_like(tissues.data), {}
    best, labels = np.zeros(tissues.grid.shape, np.float32), np.zeros(tissues.grid.shape, np.int16)
    for part, (share, right, split) in zip(boxes, map_threads(maps_of, list(boxes)), strict=True):
        (numbers, level), own = _STRUCTURES[part], _within(boxes[part], box)
        tissue = CSF if level is None else GM
        share = np.minimum(share * tissues.data[tissue][own], tissues.data[tissue][own] - taken[tissue][own])
        taken[tissue][own] += share
        pieces = {numbers: share}
        if split is not None:
            pieces = {numbers: share * (1 - split), _SPLIT_OFF[numbers]: share * split}
        for sides, piece in pieces.items():
            for number, side in zip(sides, (1 - right, right), strict=True):
                voxels[number] = float((piece * side).sum(dtype=np.float64))
            wins = piece > best[own]
            best[own][wins], labels[own][wins] = piece[wins], np.where(right[wins] > 0.5, sides[1], sides[0])
    labels *= best > (tissues.data - taken).max(axis=0)
    return DeepStructures(box, taken, labels, voxels)


def _box_of(prior: HeadPrior, grid: Grid, part: Part) -> Box:
    """The voxels that a structure may reach; at least one."""
    cells, matter = prior.parts.grid, Matter.CSF if part == Part.LATERAL_VENTRICLES else Matter.GM
    present = prior.parts.data[part] * prior.share(cells, matter) > 0.25 * WHOLE
    near = cells.crop(bounding_box(present, _REACH_CELLS) if present.any() else (slice(1),) * 3)
    around = zip(box_around(near, grid), grid.shape, strict=True)
    return tuple(slice(min(s.start, length - 1), min(max(s.stop, 1), length)) for s, length in around)


def _within(part: Box, box: Box) -> Box:
    return tuple(slice(s.start - b.start, s.stop - b.start) for s, b in zip(part, box, strict=True))


def _outline(share: Array, tissues: Volume, atlas: list[Volume], to_scan: Transform, level: float) -> Array:
    """A grey structure without the thin sheets of GM that cling to it."""
    out, present = np.zeros_like(share), share * tissues.data[GM] > 0.2
    if present.any():
        box = bounding_box(present, math.ceil(4 * _SMOOTHING_MM / tissues.spacing.min()))
        part = tissues.crop(box)
        expected = sum(resample(one, part.grid, to_scan).data for one in atlas) / np.float32(255)
        votes = (1 - _ATLAS_WEIGHT) * share[box] * part.data[GM] + _ATLAS_WEIGHT * expected * (
            1 - part.data[CSF]
        )
        out[box] = ramp(gaussian(votes, _SMOOTHING_MM / part.spacing), level - _SOFTNESS, level + _SOFTNESS)
    return out


def _ratio(atlas: Mapping[int, Volume], small: tuple[int, ...], large: tuple[int, ...]) -> Volume:
    """The small structure's share of the two, in the template's space and the same on both sides."""
    reach = np.eye(4)
    reach[:3, 3] = -48, -60, -42
    lattice = Grid((97, 96, 64), reach)

    def both_sides(numbers: tuple[int, ...]) -> Array:
        total = sum(resample(atlas[number], lattice).data for number in numbers)
        return gaussian(total + total[::-1], _SPLIT_MM)  # type: ignore[index]

    own = both_sides(small)
    return Volume(own / (own + both_sides(large) + np.float32(1e-3)), reach)
