"""An array that knows where it lies in the world."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Box: TypeAlias = tuple[slice, ...]


@dataclass(frozen=True, eq=False)
class Grid:
    """A lattice of voxels. ``affine`` maps array indices to RAS millimetres."""

    shape: tuple[int, ...]
    affine: Array

    @property
    def spacing(self) -> Array:
        """Voxel size along each array axis, in mm."""
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @property
    def voxel_ml(self) -> float:
        """Volume of one voxel, in mL."""
        return float(abs(np.linalg.det(self.affine[:3, :3]))) / 1000

    def matches(self, other: "Grid") -> bool:
        """Whether both have the same voxels, allowing for round-off in a header."""
        if self.shape != other.shape:
            return False
        drift = np.abs(self.affine - other.affine)[:3] @ np.array([*self.shape, 1])
        return bool(drift.max() < 0.05 * self.spacing.min())

    def crop(self, box: Box) -> "Grid":
        """The part of this grid that ``box`` selects."""
        ranges = [range(size)[part] for part, size in zip(box, self.shape, strict=True)]
        to_parent = np.diag([*(float(r.step) for r in ranges), 1.0])
        to_parent[:3, 3] = [r.start for r in ranges]
        return Grid(tuple(len(r) for r in ranges), self.affine @ to_parent)


@dataclass(frozen=True, eq=False)
class Volume:
    """Voxel values on a grid: ``data`` is (i, j, k), or (channel, i, j, k) for a stack."""

    data: Array
    affine: Array

    @property
    def grid(self) -> Grid:
        """The lattice of the last three axes."""
        return Grid(self.data.shape[-3:], self.affine)

    @property
    def spacing(self) -> Array:
        """Voxel size along each spatial axis, in mm."""
        return self.grid.spacing

    def with_data(self, data: Array) -> "Volume":
        """Other values on the same grid."""
        return Volume(data, self.affine)

    def crop(self, box: Box) -> "Volume":
        """A contiguous copy of the part that ``box`` selects."""
        return Volume(np.array(self.data[..., box[0], box[1], box[2]], order="C"), self.grid.crop(box).affine)


def bounding_box(mask: Array, margin: int = 0) -> Box:
    """The smallest box around a non-empty 3-D mask, grown by ``margin`` voxels where there is room."""
    shadow: Any = mask.any(axis=0)
    profiles: list[Any] = [mask.any(axis=(1, 2)), shadow.any(axis=1), shadow.any(axis=0)]
    return tuple(
        slice(max(int(p.argmax()) - margin, 0), min(len(p) - int(p[::-1].argmax()) + margin, len(p)))
        for p in profiles
    )


def to_world(affine: Array, points: Array) -> Array:
    """Apply a 4 x 4 matrix to (n, 3) points."""
    return points @ affine[:3, :3].T + affine[:3, 3]


def stack(volumes: Sequence[Volume]) -> Volume:
    """Volumes that share a grid, as the channels of one. A single one is not copied."""
    first, *others = volumes
    return first.with_data(np.stack([volume.data for volume in volumes]) if others else first.data[None])
