"""FreeSurfer's regions, from an atlas's priors and the scan's own tissues."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...head.prior import HeadPrior
from ...numerics.filters import gaussian
from ...numerics.threads import map_threads, run_slabs, side_by_side
from ...registration import Transform, resample
from ...registration.field import multiply
from ...volume import Array, Box, Grid, Volume, bounding_box
from ._claims import CLAIMS, CLAIMS_OF_THE_REST, CORTEX, LESIONS, OUTER_CSF, OUTSIDE, Claim
from ._deep import find_deep_structures
from ._names import REGIONS, RIGHT_CORTEX
from ._sharing import BLOCK, PackedAtlas, share_tissues

_BLUR_MM = 1.1  # for the error of the warp
_PAD = 4
_FAINTEST = 3e-4
_NUMBERS = np.array([0, *REGIONS], np.int16)


@dataclass(frozen=True, eq=False)
class StructureAtlas:
    """Maps on parts of one lattice in the template's space."""

    priors: Mapping[int, Volume]
    """By FreeSurfer's number; 255 is certain."""
    parcels: Volume
    """The number of the nearest parcel of the cerebral cortex."""


@dataclass(frozen=True, eq=False)
class Regions:
    """A brain divided into regions."""

    labels: Volume
    """The region that has the largest share of each voxel."""
    volumes: dict[int, float]
    """The mL of tissue in each region: a sum of fractions, not a count of voxels."""
    cortex: Array | None = None
    """The cerebral cortex's share of each voxel, if the atlas knows it."""


def label_regions(
    fractions: Volume, atlas: StructureAtlas, to_scan: Transform, prior: HeadPrior | None = None
) -> Regions:
    """Divide every voxel's GM, WM and CSF among the regions, so that their volumes add up to the brain's.

    Parameters
    ----------
    fractions
        (tissue, i, j, k) of the scan.
    to_scan
        Its fixed space is the scan's, and its moving space the template's.
    prior
        It gives the deep structures, in place of the atlas.
    """
    deep, rest = side_by_side(
        lambda: prior and find_deep_structures(fractions, prior, atlas.priors, to_scan),
        lambda: (filled_box(fractions), _pack(atlas, CLAIMS_OF_THE_REST if prior else CLAIMS)),
    )
    box, packed = rest
    labels, cortex = np.zeros(fractions.grid.shape, np.int16), np.zeros(fractions.grid.shape, np.float32)

    def fill(start: int, stop: int) -> Array:
        slab = (slice(box[0].start + start, box[0].start + stop), *box[1:])
        part, sums = fractions.crop(slab), np.zeros(len(_NUMBERS))
        ranks, share = np.zeros(part.grid.shape, np.uint8), np.zeros(part.grid.shape, np.float32)
        left = deep.rest_of(fractions.data, slab) if deep else part.data
        share_tissues(
            left, positions_in(atlas.parcels.affine, part.grid, to_scan), *packed, ranks, share, sums
        )
        labels[slab], cortex[slab] = _NUMBERS[ranks], share
        return sums

    voxels = dict(
        zip(REGIONS, np.sum(run_slabs(fill, box[0].stop - box[0].start), axis=0)[1:].tolist(), strict=True)
    )
    if deep:
        np.copyto(labels[deep.box], deep.labels, where=deep.labels > 0)
        voxels |= deep.voxels
    return Regions(
        fractions.with_data(labels), {n: size * fractions.grid.voxel_ml for n, size in voxels.items()}, cortex
    )


def filled_box(fractions: Volume) -> Box:
    """The box around the voxels that hold any tissue."""
    return bounding_box(np.asarray(fractions.data.any(axis=0)))


def _pack(atlas: StructureAtlas, claims: Mapping[int, Claim]) -> PackedAtlas:
    numbers = [number for number in claims if number in atlas.priors]

    def blurred(number: int) -> Array:
        prior = atlas.priors[number]
        data = prior.data * np.float32(1 / 255)
        if number in (2, 41) and LESIONS in atlas.priors:
            data += resample(atlas.priors[LESIONS], prior.grid).data * (data > 0) / np.float32(255)
        return gaussian(np.pad(data, _PAD), _BLUR_MM / prior.spacing)

    maps = map_threads(blurred, numbers)
    starts = np.cumsum([0, *(m.size for m in maps[:-1])])
    corners = [
        np.linalg.solve(atlas.parcels.affine, atlas.priors[n].affine[:, 3])[:3] - _PAD for n in numbers
    ]
    boxes = np.column_stack([np.rint(corners), [m.shape for m in maps], starts]).astype(np.int64)
    rows = [*(claims[number] for number in numbers), OUTSIDE]
    ranks = np.zeros(_NUMBERS.max() + 1, np.uint8)
    ranks[_NUMBERS] = np.arange(len(_NUMBERS))
    return PackedAtlas(
        ranks[atlas.parcels.data],
        np.concatenate([m.ravel() for m in maps]),
        boxes,
        _nearby(maps, boxes, atlas.parcels.grid.shape),
        np.array([(row.weights, row.keeps or (-1, -1, -1)) for row in rows], np.float32),
        np.array([-1 if row.region == CORTEX else int(ranks[row.region]) for row in rows]),
        ranks[np.array([(n, 2 if n < RIGHT_CORTEX else 41, OUTER_CSF) for n in _NUMBERS])],
    )


def _nearby(maps: list[Array], boxes: Array, shape: tuple[int, ...]) -> Array:
    """Few structures reach any one place, so the kernel reads only those."""
    lists = np.zeros((*(-(-n // BLOCK) for n in shape), 1 + len(maps)), np.uint8)
    reaches = map_threads(lambda n: _blocks_reached(maps[n], boxes[n, :3]), range(len(maps)))
    for structure, blocks in enumerate(reaches):
        reached = np.zeros(lists.shape[:3], bool)
        reached[tuple(blocks.clip(0, np.subtract(reached.shape, 1)).T)] = True
        i, j, k = reached.nonzero()
        lists[i, j, k, 0] += 1
        lists[i, j, k, lists[i, j, k, 0]] = structure
    return lists


def _blocks_reached(prior: Array, corner: Array) -> Array:
    """The (block, 3) indices, on a lattice where the prior begins at ``corner``."""
    before = corner % BLOCK
    reached: Array = np.pad(prior > _FAINTEST, np.column_stack([before, -(before + prior.shape) % BLOCK]))
    for _ in range(3):
        reached = np.moveaxis(np.any(reached.reshape(-1, BLOCK, *reached.shape[1:]), axis=1), 0, -1)
    return np.argwhere(reached) + corner // BLOCK


def positions_in(lattice: Array, grid: Grid, transform: Transform) -> Array:
    """(3, i, j, k) where a transform takes each voxel, as indices of a lattice."""
    to_lattice = np.linalg.inv(lattice) @ transform.affine
    positions = np.zeros((3, *grid.shape), np.float32)
    if transform.field is not None:
        positions = multiply(to_lattice, resample(transform.field, grid, extend=True).data)
    for out, row in zip(positions, (to_lattice @ grid.affine).astype(np.float32), strict=False):
        i, j, k = np.ix_(
            *(step * np.arange(n, dtype=np.float32) for step, n in zip(row, grid.shape, strict=False))
        )
        out += i + j + row[3]
        out += k
    return positions
