"""The regions of the atlas in whose place a mass lies."""

import numpy as np

from ..morphometry.regions import REGIONS, StructureAtlas
from ..volume import Array, Volume, to_world

_CORTEX = (3, 42)
_CSF = 24
_FAINTEST = 64  # of 255
_LEAST_ML = 0.2
_MOST_POINTS = 50_000


def touched_regions(mass: Volume, atlas: StructureAtlas, to_template: Array) -> dict[str, float]:
    """The mL of a mask in each region by an affine, largest first. Each point goes to its likeliest one."""
    voxels = np.argwhere(mass.data)
    sample = voxels[:: len(voxels) // _MOST_POINTS + 1]
    points = to_world(to_template @ mass.affine, sample)
    best, numbers = np.full(len(points), _FAINTEST), np.zeros(len(points), int)
    for number, prior in atlas.priors.items():
        if number in _CORTEX or (number in REGIONS and number != _CSF):
            values = _at(prior, points)
            numbers[values > best] = number
            best = np.maximum(best, values)
    numbers = np.where(np.isin(numbers, _CORTEX), _at(atlas.parcels, points), numbers)
    volumes = np.bincount(numbers) * mass.grid.voxel_ml * len(voxels) / max(len(sample), 1)
    return {
        REGIONS[number].name: float(volumes[number])
        for number in np.argsort(-volumes, kind="stable").tolist()
        if number in REGIONS and volumes[number] >= _LEAST_ML
    }


def _at(volume: Volume, points: Array) -> Array:
    voxels = np.rint(to_world(np.linalg.inv(volume.affine), points)).astype(int)
    inside = np.asarray(((voxels >= 0) & (voxels < volume.grid.shape)).all(axis=1))
    return volume.data[tuple((voxels * inside[:, None]).T)] * inside
