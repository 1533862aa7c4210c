"""What the network reads. Its training and its use both take it from here."""

import numpy as np

from ..numerics.filters import gaussian
from ..numerics.jit import kernel
from ..numerics.lanes import load, root, store, summed
from ..numerics.threads import run_chunks, run_slabs
from ..volume import Array

CHANNELS = 16
_NEIGHBOURHOOD_CELLS = 4.0
_LIKE_BRAIN = 0.28  # how far a compressed intensity may be from the brain's, and still count as half
_FAINTEST = 0.02  # of a neighbourhood's weight, and of its standard deviation
_BRAIN_CENTRE_MM = np.array([0, -20, 10], np.float32)
_BRAIN_RADIUS_MM = 60


def cubic_weights(positions: Array, length: int, spacing: float) -> Array:
    """The (position, voxel) matrix that reads a row of voxels at 1 mm. Positions are voxel indices.

    The kernel is Keys's (1981, equation 15), widened for voxels under 1 mm so that it averages them.
    """
    x = np.abs(positions.clip(0, length - 1)[:, None] - np.arange(length)) * min(spacing, 1)
    weights = np.where(x < 1, (1.5 * x - 2.5) * x * x + 1, (((2.5 - 0.5 * x) * x - 4) * x + 2) * (x < 2))
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


def encode(image: Array, to_template: Array, out: Array) -> None:
    """Fill the (i, j, k, channel) input of each 2 mm cell, inside a border of one cell.

    ``image`` has 1 mm voxels whose axes run roughly superior, anterior and right, and the brain's intensity
    is about 1. ``to_template`` takes its indices to the template's millimetres.

    Channels 0 to 7 are the cell's voxels as standard scores among the brain-like voxels around them, which
    spares a small network from learning to undo the bias field and the strength of the contrast. Then come
    the cell's place in the template, its mean, and the mean, spread and weight of its neighbourhood.
    """
    logs = np.empty(image.shape, np.float32)

    def compress(planes: slice) -> None:
        np.log(image[planes].clip(0, 6) * np.float32(2 / 3) + np.float32(1 / 3), out=logs[planes])

    run_chunks(compress, len(logs), width=logs[0].size)
    sums = np.empty((3, *(n // 2 for n in image.shape)), np.float32)
    run_slabs(_fold, sums.shape[1], logs, out, sums)
    around = np.stack([gaussian(part, _NEIGHBOURHOOD_CELLS) for part in sums])
    place = to_template[:3] @ np.array([[2, 0, 0, 0.5], [0, 2, 0, 0.5], [0, 0, 2, 0.5], [0, 0, 0, 1]])
    place[:, 3] -= _BRAIN_CENTRE_MM
    run_slabs(_standardise, sums.shape[1], around, (place / _BRAIN_RADIUS_MM).astype(np.float32), out)


@kernel
def _fold(start: int, stop: int, logs: Array, out: Array, sums: Array) -> None:
    """Put each cell's voxels into its first channels, and sum their weighted powers."""
    for i in range(start, stop):
        for j in range(sums.shape[2]):
            row = out[i + 1, j + 1]
            for v in range(8):
                line = logs[2 * i + (v >> 2), 2 * j + (v >> 1 & 1)]
                for k in range(sums.shape[3]):
                    row[k + 1, v] = line[2 * k + (v & 1)]
            for k in range(sums.shape[3]):
                x = load(row, CHANNELS * (k + 1))
                far = x * x * (1 / _LIKE_BRAIN**2)
                weight = 0.125 / (1 + far * far)
                sums[0, i, j, k], sums[1, i, j, k] = summed(weight), summed(weight * x)
                sums[2, i, j, k] = summed(weight * x * x)


@kernel
def _standardise(start: int, stop: int, around: Array, place: Array, out: Array) -> None:
    for i in range(start, stop):
        for j in range(around.shape[2]):
            row = out[i + 1, j + 1]
            for k in range(around.shape[3]):
                weight = around[0, i, j, k] + _FAINTEST
                mean = around[1, i, j, k] / weight
                spread = np.sqrt(max(around[2, i, j, k] / weight - mean * mean, 0) + _FAINTEST**2)
                x = load(row, CHANNELS * (k + 1))
                score = (x - mean) * (1 / spread)
                store(row, CHANNELS * (k + 1), 1.3 * score / root(root(1 + score * score)))
                cell = row[k + 1]
                for axis in range(3):
                    cell[8 + axis] = (
                        place[axis, 0] * i + place[axis, 1] * j + place[axis, 2] * k + place[axis, 3]
                    )
                cell[11], cell[12], cell[13] = 2 * abs(cell[8]) - 1, summed(x) / 4, 4 * mean
                cell[14], cell[15] = 6 * np.sqrt(np.sqrt(spread / 0.08)) - 6, 2 * weight - 1
