"""The regions of any label image in the template's space."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...numerics.morphology import dilate
from ...numerics.nearest import nearest_points
from ...numerics.threads import run_slabs
from ...registration import Transform, resample
from ...tissues import GM, WM
from ...volume import Array, Volume
from .labelling import Regions, filled_box, positions_in

_REACH_MM = 3.0
_HELD = 1 / 3
_PURE, _NEARLY = (0.5, 1.0, 0.0), 0.07  # GM, WM and CSF in the tissue image
_WHOLE_BRAIN = 0.5


@dataclass(frozen=True)
class Fit:
    """How a label image lies on the template."""

    outside: float
    """The share of its labelled volume that is over 3 mm from the template's brain."""
    missed: float
    """If it is large enough to be a whole brain, the share of the cortex that is over 3 mm from it."""


def atlas_fit(atlas: Volume, brain: Volume, cortex: Sequence[Volume]) -> Fit:
    """Compare a label image that is not empty with the template's brain mask, and its cortex's priors."""
    labelled, inside = atlas.with_data(atlas.data != 0), brain.data > 0.5
    around = brain.with_data(dilate(inside, _REACH_MM, brain.spacing))
    within = resample(around, atlas.grid, interpolation="nearest").data
    covered = dilate(resample(labelled, brain.grid, interpolation="nearest").data, _REACH_MM, brain.spacing)
    size = labelled.data.sum() * atlas.grid.voxel_ml / (inside.sum() * brain.grid.voxel_ml)
    weights = sum(resample(side, brain.grid).data for side in cortex)
    missed = 1 - np.average(covered, weights=weights) if size > _WHOLE_BRAIN else 0
    return Fit(float(1 - within[labelled.data].mean()), float(missed))


def label_with_atlas(fractions: Volume, atlas: Volume, template: Volume, to_scan: Transform) -> Regions:
    """Carry an atlas to the scan, and let its borders with other tissues follow the scan's.

    A region holds the tissues that make up a third or more of it on the template. It takes those
    tissues in the scan up to 3 mm beyond its border, except where the template has that tissue pure.

    Parameters
    ----------
    fractions
        (tissue, i, j, k) of the scan.
    atlas
        Whole numbers on any grid in the template's space; 0 is no region.
    template
        The template's tissue image: WM at 1, GM at one half, and all else at 0.
    to_scan
        Its fixed space is the scan's, and its moving space the template's.
    """
    numbers = np.union1d(np.unique(atlas.data), [0])
    numbers = np.concatenate([[0], numbers[numbers != 0]])
    order = np.argsort(numbers).astype(np.int32)
    ranks = atlas.with_data(order[np.searchsorted(numbers[order], atlas.data)])
    ranks = resample(ranks, template.grid, interpolation="label")
    kinds = np.select([template.data > 0.75, template.data > 0.25], [np.uint8(WM), np.uint8(GM)], np.uint8(2))
    counts = np.bincount((ranks.data * 3 + kinds).ravel(), minlength=3 * len(numbers)).reshape(-1, 3)
    holds = counts >= np.maximum(_HELD * counts.sum(axis=1, keepdims=True), 1)
    holds[0] = False

    spreads = {
        tissue: _spread(ranks, holds[:, tissue], np.abs(template.data - _PURE[tissue]) < _NEARLY)
        for tissue in np.flatnonzero(holds.any(axis=0)).tolist()
    }
    smallest = np.result_type(*map(np.min_scalar_type, (numbers.min(), numbers.max())))
    box, labels = filled_box(fractions), np.zeros(fractions.grid.shape, smallest)

    def fill(start: int, stop: int) -> Array:
        slab = (slice(box[0].start + start, box[0].start + stop), *box[1:])
        part, sums = fractions.crop(slab), np.zeros(len(numbers))
        indices = np.rint(positions_in(template.affine, part.grid, to_scan)).astype(np.intp)
        nearest = np.ravel_multi_index(indices, template.grid.shape, mode="clip")
        owners = np.zeros(part.data.shape, np.int32)
        for tissue, spread in spreads.items():
            owners[tissue] = spread.ravel()[nearest]
            sums += np.bincount(owners[tissue].ravel(), part.data[tissue].ravel(), len(numbers))
        shares = np.stack([(part.data * (owners == owner)).sum(axis=0) for owner in owners])
        winners = np.take_along_axis(owners, shares.argmax(axis=0)[None], axis=0)[0]
        labels[slab] = numbers[winners] * part.data.any(axis=0)
        return sums

    sums = np.sum(run_slabs(fill, box[0].stop - box[0].start), axis=0)
    volumes = zip(numbers[1:].tolist(), (sums[1:] * fractions.grid.voxel_ml).tolist(), strict=True)
    return Regions(fractions.with_data(labels), dict(volumes))


def _spread(ranks: Volume, holds: Array, shown: Array) -> Array:
    """The region, or 0, of each voxel if it had this tissue, as those ``shown`` have on the template."""
    held = np.where(holds[ranks.data], ranks.data, 0)
    voxels = np.flatnonzero((held > 0) | shown)
    nearest = nearest_points(
        held.shape, ranks.spacing, voxels, np.zeros((3, len(voxels)), np.float32), _REACH_MM
    )
    return np.append(held.ravel()[voxels], np.int32(0))[nearest]
