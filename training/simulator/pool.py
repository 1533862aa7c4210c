"""The heads and the lesion shapes that patches are cut from, prepared once."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import nibabel as nb
import numpy as np
from scipy import ndimage

from nipype_tissue.core.registration import register_affine
from nipype_tissue.core.volume import Array, Volume, bounding_box
from nipype_tissue.io import read_template

from .head import BRAIN, VENTRICLES, Head
from .matter import KIND_OF_LABEL, by_kind, typical_intensities

HELD_OUT = ("head-03", "head-08", "head-13", "head-16")
"""Two young heads and two old ones, which only the benchmarks and the tests use."""
STEPS_PER_MM = 8
_CLOSING_MM = 5


@dataclass(frozen=True)
class Source:
    """A head, ready to be cut."""

    voxels: Array
    """(i, j, k, 4) in uint8: the kind, and the distances to the brain, its hull and the ventricles."""
    to_template: Array
    """From indices to the template's millimetres."""
    centres: Array
    """Indices at which a patch may be centred."""


@dataclass(frozen=True)
class Pool:
    heads: list[Source]
    changed: list[list[Source]]
    """Each of them with larger ventricles, and then with smaller brains."""
    lesions: list[Volume]
    """Smoothed masks in the template's space; 255 is a lesion's core."""

    def draw_head(self, rng: np.random.Generator) -> Source:
        if rng.uniform() < 0.42:
            variants = self.changed[rng.integers(len(self.changed))]
            return variants[rng.integers(len(variants))]
        return self.heads[rng.choice(len(self.heads), p=self._chances)]

    def draw_atrophy(self, rng: np.random.Generator) -> list[Source]:
        """One skull, with its brain and with a smaller one."""
        number = rng.choice(len(self.heads), p=self._chances)
        return [self.heads[number], self.changed[number][rng.integers(1, len(self.changed[number]))]]

    @cached_property
    def _chances(self) -> Array:
        """Most of the maps are of old people, so those with small ventricles are drawn more often."""
        sizes = np.array([np.count_nonzero(head.voxels[..., 3] == 0) for head in self.heads]) ** -0.7
        return sizes / sizes.sum()


def load_pool(data: Path, cache: Path) -> Pool:
    """From ``label_maps`` and ``lesion_shapes`` under ``data``. The heads are kept in ``cache``."""
    cache.mkdir(parents=True, exist_ok=True)
    heads, changed = [], []
    for number, path in enumerate(sorted(data.glob("label_maps/head-*_dseg.nii.gz"))):
        if path.name.startswith(HELD_OUT):
            continue
        file = cache / f"{path.name.split('_')[0]}.npz"
        if not file.exists():
            _prepare(Head.from_file(path), np.random.default_rng(number), file)
        with np.load(file) as saved:
            sources = [Source(voxels, saved["to_template"], saved["centres"]) for voxels in saved["voxels"]]
        heads.append(sources[0])
        changed.append(sources[1:])
    return Pool(heads, changed, [_lesions(path) for path in sorted(data.glob("lesion_shapes/*.nii.gz"))])


def _prepare(head: Head, rng: np.random.Generator, file: Path) -> None:
    ventricles_ml = np.count_nonzero(head.where(*VENTRICLES)) / 1000
    widest = min(250 / ventricles_ml, 7)
    variants = [
        head,
        head.with_larger_ventricles(rng.uniform(0.5, 1) * widest),
        head.with_smaller_brain(rng.uniform(0.03, 0.1), rng.uniform(0, 35)),
        head.with_smaller_brain(rng.uniform(0.08, 0.2), rng.uniform(0, 25)),
    ]
    painted = by_kind(typical_intensities("T1w"))[KIND_OF_LABEL][head.labels] * head.where(*BRAIN, "csf")
    template = read_template().image("T1w", stripped=True)
    pose = register_affine(Volume(ndimage.gaussian_filter(painted, 1), head.affine), template, resolution=3)
    partial = file.with_suffix(".partial.npz")
    np.savez(
        partial,
        voxels=np.stack([_with_distances(variant) for variant in variants]),
        to_template=pose.affine @ head.affine,
        centres=np.argwhere(head.where(*BRAIN, "csf", "dura", "sinus"))[::101],
    )
    partial.replace(file)


def _with_distances(head: Head) -> Array:
    brain, lateral = head.where(*BRAIN), head.where("ventricles", "choroid_plexus")
    voxels = np.full((*brain.shape, 4), 255, np.uint8)
    voxels[..., 0] = KIND_OF_LABEL[head.labels]
    box, middle = bounding_box(brain, 14), bounding_box(lateral, 16)
    away = ndimage.distance_transform_edt(~brain[box])
    # The hull's distance starts from its closing, so that it goes on below zero inside the brain.
    hull = _CLOSING_MM - ndimage.distance_transform_edt(ndimage.binary_fill_holes(away <= _CLOSING_MM))
    hull = np.where(hull == _CLOSING_MM, away, hull)
    wall = ndimage.distance_transform_edt(~lateral[middle])
    maps: list[tuple[Any, Array]] = [(box, away), (box, hull + _CLOSING_MM), (middle, wall)]
    for channel, (part, distance) in enumerate(maps, 1):
        voxels[..., channel][part] = (STEPS_PER_MM * distance).clip(0, 255)
    return voxels


def hull_mm(stored: Array) -> Array:
    """The signed distance to the brain's hull, from a source's third channel."""
    return stored / np.float32(STEPS_PER_MM) - _CLOSING_MM


def _lesions(path: Path) -> Volume:
    image: Any = nb.load(path)
    mask = Volume(np.asanyarray(image.dataobj) > 0, image.affine)
    mask = mask.crop(bounding_box(mask.data, 4))
    return mask.with_data(ndimage.gaussian_filter(255 * mask.data.astype(np.float32), 0.7).astype(np.uint8))
