"""Cortex of a known thickness on a sphere and on folds, as the arguments of ``measure_thickness``."""

from collections.abc import Callable, Sequence

import numpy as np

from nipype_tissue.core.volume import Array, Volume

Phantom = tuple[Volume, Array, Array]
"""The shares of cortex and of WM, and the voxels to measure."""

_SUBVOXELS = 4
_RIM = 5  # voxels, where folds run out of the image


def _shares(
    distance: Callable[..., Array], thickness: float, shape: Sequence[int], spacing: Sequence[float]
) -> tuple[Volume, Array]:
    """From the signed distance to the WM's surface."""
    axes = [
        ((np.arange(n * _SUBVOXELS) + 0.5) / _SUBVOXELS - n / 2) * s
        for n, s in zip(shape, spacing, strict=True)
    ]
    depth = distance(*np.meshgrid(*axes, indexing="ij", sparse=True))

    def within(limit: float) -> Array:
        inside = np.clip((limit - depth) * _SUBVOXELS / min(spacing) + 0.5, 0, 1)
        return inside.reshape([n for size in shape for n in (size, _SUBVOXELS)]).mean((1, 3, 5))

    white = within(0)
    return Volume(within(thickness) - white, np.diag([*spacing, 1])), white


def shell(thickness: float, spacing: Sequence[float] = (1, 1, 1), radius: float = 10.3) -> Phantom:
    shape = [int(38 / s) for s in spacing]
    cortex, white = _shares(
        lambda x, y, z: np.sqrt(x * x + y * y + z * z) - radius, thickness, shape, spacing
    )
    return cortex, white, cortex.data >= 0.5


def folds(thickness: float, gap: float, blade: float = 3.0) -> Phantom:
    """Rings of WM on a disc, tilted against the grid. Their banks leave ``gap`` mm of CSF between them."""
    period = blade + 2 * thickness + gap

    def distance(x: Array, y: Array, z: Array) -> Array:
        height = (0.31 * x + 0.24 * y + 0.92 * z) / np.linalg.norm([0.31, 0.24, 0.92])
        radius = np.sqrt(np.maximum(x * x + y * y + z * z - height * height, 0))
        # From the middle of the nearest sulcus, whose floor is round.
        across = np.abs(radius % period - period / 2)
        floor = (period - blade) / 2 - np.hypot(across, np.minimum(height + 3, 0))
        crown = np.hypot(period / 2 - across, np.maximum(height - 5, 0)) - blade / 2
        return np.where(height < -3, floor, crown)

    cortex, white = _shares(distance, thickness, (44, 44, 44), (1, 1, 1))
    return cortex, white, np.pad(cortex.data[(slice(_RIM, -_RIM),) * 3] >= 0.5, _RIM)
