"""A cube of a head's anatomy, turned, warped and with borders that lie between its voxels."""

from dataclasses import dataclass

import nibabel as nb
import numpy as np
from numba import njit

from nipype_tissue.core.volume import Array

from .arrays import smooth_noise
from .matter import by_kind
from .pool import STEPS_PER_MM, Source, hull_mm


@dataclass(frozen=True)
class Patch:
    """Each voxel holds two kinds of matter at most."""

    first: Array
    second: Array
    blend: Array
    """The share of the second."""
    brain_mm: Array
    hull_mm: Array
    ventricle_mm: Array
    to_template: Array

    def mix(self, table: Array) -> Array:
        """Each voxel's mean of a value that is given for each kind."""
        return _mix(table, self.first.ravel(), self.second.ravel(), self.blend.ravel()).reshape(self.shape)

    def share(self, *kinds: str) -> Array:
        return self.mix(by_kind(dict.fromkeys(kinds, 1.0)))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.first.shape


def draw_pose(source: Source, side: int, rng: np.random.Generator) -> Array:
    """The matrix from a patch's indices to its source's. Scans are tilted most about the left-right axis."""
    degrees = rng.normal((0, 0, 5), (5, 5, 12)) * (3 if rng.uniform() < 0.06 else 1)
    upright = np.linalg.inv(source.to_template[:3, :3])
    left, _, right = np.linalg.svd(upright)
    sizes = rng.uniform(0.9, 1.12) * rng.uniform(0.94, 1.06, 3) * (rng.choice((-1, 1)), 1, 1)
    turn = left @ right @ nb.eulerangles.euler2mat(*np.radians(degrees)) * sizes
    turn = turn[:, ::-1]  # The network's axes run superior, anterior and right.
    centre = source.centres[rng.integers(len(source.centres))] + rng.normal(0, 3, 3)
    return nb.affines.from_matvec(turn, centre - turn @ np.full(3, side / 2))


def cut_patch(source: Source, pose: Array, side: int, rng: np.random.Generator, push: Array | None) -> Patch:
    """``push`` is a further (3, i, j, k) displacement, such as a tumour's."""
    shape = (side,) * 3
    strength = np.float32(rng.uniform(0, 2))
    warp = np.stack([strength * smooth_noise(shape, 13, rng) for _ in range(3)])
    if push is not None:
        warp += push
    # A kind with a larger gain takes more of its borders, which thins or thickens the cortex and the sulci.
    spreads = {"cortex": 0.6, "cerebellar_cortex": 0.5, "white_matter": 0.6, "csf": 0.7, "dura": 0.7}
    gains = np.exp(by_kind({name: rng.normal(0, sd) for name, sd in spreads.items()}))
    kinds, blend, distances = _gather(
        source.voxels, pose.astype(np.float32), warp, gains, np.float32(rng.uniform(0, 1))
    )
    _narrow_sulci(kinds[0], kinds[1], blend, np.float32(max(rng.uniform(-0.15, 0.75), 0)))
    brain, ventricle = (distances[n] / np.float32(STEPS_PER_MM) for n in (0, 2))
    return Patch(*kinds, blend, brain, hull_mm(distances[1]), ventricle, source.to_template @ pose)  # type: ignore[call-arg]


_SULCAL = by_kind({"csf": 1, "falx": 1, "cortex": 2, "cerebellar_cortex": 2}).astype(np.uint8)


def _narrow_sulci(first: Array, second: Array, blend: Array, filled: np.float32) -> None:
    """The maps draw a sulcus a whole voxel wide, where most are narrower. Give some of it to the cortex."""
    ahead = _SULCAL[first]
    border = np.flatnonzero(ahead + _SULCAL[second] == 3)
    wet_first, shares = ahead.ravel()[border] == 1, blend.ravel()[border]
    fluid = np.where(wet_first, 1 - shares, shares)
    fluid *= 1 - filled * (1 - fluid**8)
    blend.ravel()[border] = np.where(wet_first, 1 - fluid, fluid)


@njit(fastmath=True)
def _mix(table: Array, first: Array, second: Array, blend: Array) -> Array:
    mixed = np.empty_like(blend)
    for n in range(len(blend)):
        mixed[n] = table[first[n]] + blend[n] * (table[second[n]] - table[first[n]])
    return mixed


@njit(fastmath=True, error_model="numpy")
def _gather(
    voxels: Array, pose: Array, warp: Array, gains: Array, sharpness: float
) -> tuple[Array, Array, Array]:
    """The two kinds with the largest trilinear weights, their blend, and the nearest voxel's distances."""
    side, flat = warp.shape[1], voxels.reshape(-1)
    kinds, distances = np.empty((2, side, side, side), np.uint8), np.empty((3, side, side, side), np.uint8)
    blend, weights = np.zeros((side, side, side), np.float32), np.zeros(len(gains), np.float32)
    strides = np.array(voxels.strides[:3]).astype(np.uint32)
    corners = np.array(
        [strides[0] * (n >> 2) + strides[1] * (n >> 1 & 1) + 4 * (n & 1) for n in range(8)]
    ).astype(np.uint32)
    cells, nearest, within = (
        np.empty(side, np.uint32),
        np.empty(side, np.uint32),
        np.empty((3, side), np.float32),
    )
    for i, j in np.ndindex(side, side):
        cells[:], nearest[:] = 0, 0
        for axis in range(3):
            a, b, c, d = pose[axis]
            last, stride = np.float32(voxels.shape[axis] - 1.001), strides[axis]
            for k in range(side):
                place = a * (np.float32(i) + warp[0, i, j, k]) + b * (np.float32(j) + warp[1, i, j, k])
                place = min(max(place + c * (np.float32(k) + warp[2, i, j, k]) + d, np.float32(0)), last)
                within[axis, k] = place - np.floor(place)
                cells[k] += np.uint32(place) * stride
                nearest[k] += np.uint32(place + np.float32(0.5)) * stride
        for k in range(side):
            for n in range(3):
                distances[n, i, j, k] = flat[nearest[k] + np.uint32(n + 1)]
            first = second = flat[cells[k]]
            differences = 0
            for n in range(1, 8):
                differences |= flat[cells[k] + corners[n]] ^ first
            if differences:
                u, v, w = within[0, k], within[1, k], within[2, k]
                for n in range(8):
                    weight = (u if n & 4 else 1 - u) * (v if n & 2 else 1 - v) * (w if n & 1 else 1 - w)
                    weights[flat[cells[k] + corners[n]]] += weight
                # A weight and its kind are packed into one number, so that no branch is needed to rank them.
                most = next_most = 0
                for n in range(8):
                    kind = flat[cells[k] + corners[n]]
                    found, weights[kind] = int(65536 * weights[kind] * gains[kind]) << 8 | kind, 0
                    most, next_most = max(most, found), max(next_most, min(most, found))
                first, second, share = (
                    most & 255,
                    next_most & 255,
                    (next_most >> 8) / ((most >> 8) + (next_most >> 8)),
                )
                blend[i, j, k] = share + sharpness * (share**2 / (share**2 + (1 - share) ** 2) - share)
            kinds[0, i, j, k], kinds[1, i, j, k] = first, second
    return kinds, blend, distances
