"""The cavity of the skull, down to the foramen magnum."""

from dataclasses import dataclass

import numpy as np

from ..registration import resample
from ..volume import Grid, Volume
from ._atlas import HeadAtlas
from ._classes import BONE

_VOXEL_MM = 3.0
_FORAMEN_MAGNUM_MM = -66.0  # its height in the template


@dataclass(frozen=True, eq=False)
class Cavity:
    shares: Volume
    """The share of each voxel that is inside, on a coarse grid in the scan's space."""
    unseen: float
    """The share of the cavity that lies outside the field of view."""

    @property
    def volume_ml(self) -> float:
        return float(self.shares.data.sum(dtype=np.float64)) * self.shares.grid.voxel_ml


def find_cavity(image: Volume, fractions: Volume, atlas: HeadAtlas) -> Cavity:
    """The atlas's cavity, as it is warped to the scan."""
    maps = atlas.classes
    inside = maps.data[:BONE].sum(axis=0, dtype=np.float32) / 255
    heights = np.tensordot(maps.affine[2, :3], np.indices(inside.shape), 1) + maps.affine[2, 3]
    inside *= heights > _FORAMEN_MAGNUM_MM
    affine = np.diag([_VOXEL_MM] * 3 + [1.0])
    affine[:3, 3] = np.linalg.solve(atlas.transform.affine, [0, -18, 10, 1])[:3] - 40 * _VOXEL_MM
    shares = resample(maps.with_data(inside), Grid((80, 80, 80), affine), atlas.transform)
    seen = resample(image.with_data(np.ones(image.grid.shape, np.float32)), shares.grid).data
    return Cavity(shares, 1 - float((shares.data * seen).sum() / max(shares.data.sum(), 1)))
