"""Whole-head label maps, and controlled changes of their anatomy, for the simulator."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import nibabel as nb
import numpy as np
from scipy import ndimage

from nipype_tissue.core.volume import Array

# FreeSurfer's numbers, and SynthSeg's beyond them. Dura and fat are not in the maps: `from_file` draws them.
CLASSES = {
    "cortex": (3, 42),
    "cerebellar_cortex": (8, 47),
    "hippocampus": (17, 18, 53, 54),
    "caudate": (11, 26, 50, 58),
    "putamen": (12, 51),
    "thalamus": (10, 49),
    "pallidum": (13, 52),
    "white_matter": (2, 7, 41, 46, 85),
    "brainstem": (16, 28, 60),
    "lesion": (25, 57, 77),
    "ventricles": (4, 5, 14, 15, 43, 44),
    "csf": (24, 30, 62, 72),
    "choroid_plexus": (136, 137, 163, 164),
    "dura": (600,),
    "artery": (502,),
    "vein": (514,),
    "eye": (506,),
    "nerve": (512, 530),
    "muscle": (507, 508),
    "fat": (601,),
    "mucosa": (509,),
    "skin": (511,),
    "bone": (515,),
    "marrow": (516,),
}
TISSUE_CLASSES = {
    "GM": ("cortex", "cerebellar_cortex", "hippocampus", "caudate", "putamen", "thalamus", "pallidum"),
    "WM": ("white_matter", "brainstem", "lesion"),
    "CSF": ("ventricles", "csf", "choroid_plexus", "dura"),
}
_BRAIN = (*TISSUE_CLASSES["GM"], *TISSUE_CLASSES["WM"], "ventricles", "choroid_plexus")
_CSF, _DURA, _FAT = 24, 600, 601
_LABEL_COUNT = 602
_AIR_MARGIN = 6
_PUSHED_MM = 20


def by_label(values: dict[str, float]) -> Array:
    """A look-up table from labels to their class's value; zero for the others."""
    table = np.zeros(_LABEL_COUNT, np.float32)
    for name, value in values.items():
        table[list(CLASSES[name])] = value
    return table


def bounds(mask: Array, margin: int = 0) -> tuple[slice, ...]:
    """The box around a mask."""
    filled = (np.flatnonzero(mask.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1)))
    return tuple(slice(max(int(line[0]) - margin, 0), int(line[-1]) + 1 + margin) for line in filled)


def along_axes(values: Array, matrices: list[Array]) -> Array:
    """Multiply each axis by its (new length, old length) matrix."""
    for matrix in matrices:
        values = np.tensordot(values, matrix.astype(np.float32), (0, 1))
    return values


def smooth_noise(shape: tuple[int, ...], sigmas: Any, rng: np.random.Generator) -> Array:
    """Noise of unit variance, smoothed by a Gaussian of `sigmas` voxels."""
    bumps = [
        np.exp(-0.5 * np.square(np.arange(length)[:, None] / sigma - np.arange(-3, length / sigma + 3)))
        for length, sigma in zip(shape, np.broadcast_to(sigmas, 3), strict=True)
    ]
    weights = rng.standard_normal([matrix.shape[1] for matrix in bumps], np.float32)
    return along_axes(weights, [matrix / np.linalg.norm(matrix, axis=1, keepdims=True) for matrix in bumps])


def _touching(mask: Array) -> Array:
    grown = mask.copy()
    for axis in range(3):
        source, target = np.moveaxis(mask, axis, 0), np.moveaxis(grown, axis, 0)
        target[1:] |= source[:-1]
        target[:-1] |= source[1:]
    return grown


@dataclass(frozen=True)
class Head:
    """Labels on a 1 mm RAS grid. Each change returns a new head.

    `gm_loss` is the share of all GM that the cortex has lost from its outer surface.
    """

    labels: Array
    affine: Array
    gm_loss: float = 0.0

    @classmethod
    def from_file(cls, path: Path | str) -> Self:
        """Read one of SynthSeg's training maps (Billot et al. 2023)."""
        image: Any = nb.as_closest_canonical(nb.load(path))
        margins = [(_AIR_MARGIN, _AIR_MARGIN)] * 2 + [(0, _AIR_MARGIN)]
        labels = np.pad(np.ascontiguousarray(image.dataobj, np.int16), margins)
        head = cls(labels, image.affine @ nb.affines.from_matvec(np.eye(3), [-low for low, _ in margins]))
        labels[(labels == _CSF) & _touching(head.where("bone", "marrow", "vein"))] = _DURA
        labels[(labels == 507) & (smooth_noise(labels.shape, 3, np.random.default_rng(0)) > 0.6)] = _FAT
        return head

    def where(self, *classes: str) -> Array:
        """The voxels of some classes."""
        return (by_label(dict.fromkeys(classes, 1.0)) > 0)[self.labels]

    def with_less_gm(self, share: float) -> Self:
        """Thin the cerebral cortex from outside, by parts of a voxel, until `share` of all GM is CSF."""
        return replace(self, gm_loss=share)

    def lost_cortex(self) -> Array:
        """The share of each voxel that `with_less_gm` has turned into CSF."""
        lost = np.zeros(self.labels.shape, np.float32)
        if self.gm_loss:
            to_lose = self.gm_loss * np.count_nonzero(self.where(*TISSUE_CLASSES["GM"]))
            cortex, outside = self.where("cortex"), self.where("csf", "dura", "vein", "bone")
            while to_lose > 0:
                layer = cortex & ~outside & _touching(outside)
                if not layer.any():
                    raise ValueError(f"The cortex holds less than {self.gm_loss:.0%} of the GM.")
                lost[layer] = min(to_lose / np.count_nonzero(layer), 1)
                to_lose -= np.count_nonzero(layer)
                outside |= layer
        return lost

    def with_larger_ventricles(self, factor: float) -> Self:
        """Widen the lateral ventricles until all are `factor` times as large, compressing their walls."""
        if factor < 1:
            raise ValueError("Ventricles can only be enlarged.")
        lateral = (self.labels == 4) | (self.labels == 43)
        box = bounds(lateral, _PUSHED_MM + 10)
        old, brain = self.labels[box], self.where(*_BRAIN)[box]
        distance, nearest = ndimage.distance_transform_edt(~lateral[box], return_indices=True)
        added = round((factor - 1) * np.count_nonzero(self.where("ventricles")))
        # The noise breaks the ties between whole layers of voxels.
        rank = distance + 0.1 * smooth_noise(old.shape, 6, np.random.default_rng(0))
        free = brain & ~self.where("ventricles", "choroid_plexus")[box]
        radius = np.partition(rank[free], added)[added]
        pushed = free & (rank < radius + _PUSHED_MM)
        wall, far = nearest[:, pushed], distance[pushed]
        source_distance = 1 + (rank[pushed] - radius) * (radius + _PUSHED_MM - 1) / _PUSHED_MM
        ratio = np.where(rank[pushed] < radius, 0, np.minimum(np.maximum(source_distance, 1) / far, 1))
        source = tuple(np.rint(wall + (np.nonzero(pushed) - wall) * ratio).astype(int))
        labels = self.labels.copy()
        labels[box][pushed] = np.where((ratio == 0) | free[source], old[source], old[pushed])
        return replace(self, labels=labels)

    def with_smaller_brain(self, share: float) -> Self:
        """Shrink the brain about its centre by `share` of its volume; CSF fills the unchanged skull."""
        brain = self.where(*_BRAIN)
        centre, scale = np.mean(np.nonzero(brain), axis=1), (1 - share) ** (1 / 3)
        lines = (
            np.rint(middle + (np.arange(length) - middle) / scale).astype(int).clip(0, length - 1)
            for middle, length in zip(centre, brain.shape, strict=True)
        )
        shrunk = np.where(brain, self.labels, _CSF)[np.ix_(*lines)]
        return replace(self, labels=np.where(brain | self.where("csf"), shrunk, self.labels))

    def with_lesions(self, millilitres: float, seed: int = 0) -> Self:
        """Replace the head's own WM lesions by `millilitres` of new ones, most of them by the ventricles."""
        labels = self.labels.copy()
        labels[labels == 25], labels[(labels == 57) | (labels == 77)] = 2, 41
        white = ((labels == 2) | (labels == 41)) & ~_touching(_touching(self.where("cortex")))
        box, count = bounds(white), round(1000 * millilitres)
        if count:
            lateral = ((labels == 4) | (labels == 43))[box]
            chance = smooth_noise(lateral.shape, 3, np.random.default_rng(seed))
            chance += 2.5 * np.exp(-ndimage.distance_transform_edt(~lateral) / 8)
            chosen = white[box] & (chance >= np.partition(chance[white[box]], -count)[-count])
            labels[box][chosen] = np.where(labels[box][chosen] == 2, 25, 57)
        return replace(self, labels=labels)
