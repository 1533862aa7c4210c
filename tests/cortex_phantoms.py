"""Cortex of a known thickness on a sphere and on folds, as fractions of voxels."""

import numpy as np

from nipype_tissue.core.volume import Volume

SUBVOXELS = 4


def _phantom(distance, thickness, shape, spacing):
    """The shares of cortex and WM, from the signed distance to the WM's surface."""
    axes = [
        ((np.arange(n * SUBVOXELS) + 0.5) / SUBVOXELS - n / 2) * s
        for n, s in zip(shape, spacing, strict=True)
    ]
    depth = distance(*np.meshgrid(*axes, indexing="ij", sparse=True))

    def within(limit):
        inside = np.clip((limit - depth) * SUBVOXELS / min(spacing) + 0.5, 0, 1)
        return inside.reshape([n for size in shape for n in (size, SUBVOXELS)]).mean((1, 3, 5))

    white = within(0)
    return Volume(within(thickness) - white, np.diag([*spacing, 1])), white


def shell(thickness, spacing=(1, 1, 1), radius=10.3):
    shape = [int(38 / s) for s in spacing]
    return _phantom(lambda x, y, z: np.sqrt(x * x + y * y + z * z) - radius, thickness, shape, spacing)


def folds(thickness, gap, blade=3.0):
    """Rings of WM on a disc, tilted against the grid. Their banks leave ``gap`` mm of CSF between them."""
    period = blade + 2 * thickness + gap

    def distance(x, y, z):
        height = 0.92 * z + 0.31 * x + 0.24 * y
        height /= np.linalg.norm([0.92, 0.31, 0.24])
        radius = np.sqrt(np.maximum(x * x + y * y + z * z - height * height, 0))
        # From the middle of the nearest sulcus, whose floor is round.
        across = np.abs(radius % period - period / 2)
        half = (period - blade) / 2
        floor = half - np.hypot(across, np.minimum(height + 3, 0))
        crown = np.hypot(period / 2 - across, np.maximum(height - 5, 0)) - blade / 2
        return np.where(height < -3, floor, crown)

    return _phantom(distance, thickness, (44, 44, 44), (1, 1, 1))
