"""The classes that a model tells apart: pure tissues, mixtures of two, and others."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..tissues import CSF, GM, TISSUES, WM
from ..volume import Array


@dataclass(frozen=True)
class VoxelClass:
    """A kind of voxel. One with no tissue in it, such as vessels, gets a map of its own."""

    name: str
    composition: tuple[float, ...]
    """Mean share of each of the model's tissues, which are GM, WM and CSF unless it names others."""
    continuous: bool = False
    """The two tissues mix in any proportion, which a voxel's intensity tells."""

    @property
    def tissues(self) -> tuple[int, ...]:
        """Indices of the tissues that it holds."""
        return tuple(tissue for tissue, share in enumerate(self.composition) if share > 0)


def pure(tissue: int, tissues: Sequence[str] = TISSUES) -> VoxelClass:
    """The class of voxels that hold one of ``tissues``."""
    return VoxelClass(tissues[tissue], tuple(float(t == tissue) for t in range(len(tissues))))


def mixture(first: int, second: int, tissues: Sequence[str] = TISSUES) -> VoxelClass:
    """The class of voxels that hold two of ``tissues`` in any proportion."""
    shares = tuple(0.5 * (t in (first, second)) for t in range(len(tissues)))
    return VoxelClass(f"{tissues[first]}/{tissues[second]}", shares, continuous=True)


def indicators(labels: Array, count: int) -> Array:
    """(class, site) ones and zeros from class indices."""
    return (labels == np.arange(count)[:, None]).astype(np.float32)


def first_largest(rows: Array) -> Array:
    """``argmax(axis=0)`` as uint8, which NumPy does slowly for a few long rows."""
    best, index = rows[0], np.zeros(rows.shape[1], np.uint8)
    for number, row in enumerate(rows[1:], 1):
        index = np.maximum(index, (row > best) * np.uint8(number))
        best = np.maximum(best, row)
    return index


def compositions(classes: Sequence[VoxelClass]) -> Array:
    """The (class, tissue) matrix of mean shares."""
    return np.array([voxel_class.composition for voxel_class in classes], np.float32)


THREE_CLASSES = (pure(GM), pure(WM), pure(CSF))
FIVE_CLASSES = (pure(CSF), mixture(CSF, GM), pure(GM), mixture(GM, WM), pure(WM))
CSF_WM = mixture(CSF, WM)
FOREIGN = VoxelClass("not brain", pure(CSF).composition)
LESION = VoxelClass("WM lesion", pure(WM).composition)
VESSEL = VoxelClass("vessel", (0.0, 0.0, 0.0))
OUTLIER = VoxelClass("outlier", (0.0, 0.0, 0.0))
