"""Whole-head label maps, and controlled changes of their anatomy, for the simulator."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import nibabel as nb
import numpy as np
from scipy import ndimage

from nipype_tissue.core.head.classes import Matter
from nipype_tissue.core.volume import Array, bounding_box

from .arrays import smooth_noise, touching
from .matter import KIND_OF_LABEL, KINDS, by_kind, names_of

GREY = names_of(Matter.GM)
VENTRICLES = ("ventricles", "midline_ventricles")
BRAIN = (*names_of(Matter.GM, Matter.WM, Matter.LESION), *VENTRICLES, "choroid_plexus")
_CSF = 24
_AIR_MARGIN = 6
_PUSHED_MM = 20
_SINUS_MM = 8  # a vein this near the CSF is inside the skull
_LEFT, _RIGHT, _CEREBELLUM = (3, 17, 18), (42, 53, 54), (8, 47)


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
        head._draw_meninges()
        head._draw_scalp()
        return head

    def where(self, *kinds: str) -> Array:
        """The voxels of some kinds of matter."""
        return (by_kind(dict.fromkeys(kinds, 1.0)) > 0)[KIND_OF_LABEL][self.labels]

    def _draw(self, kind: str, where: Array) -> None:
        self.labels[where] = KINDS[kind].labels[0]

    def _draw_meninges(self) -> None:
        """The maps call all between the brain and the skull CSF, down to the spinal canal."""
        foramen = bounding_box(self.where("brainstem", "cerebellar_cortex"))[2].start
        above = np.arange(self.labels.shape[2]) >= foramen
        self._draw("spinal_csf", self.where("csf") & ~above)
        near = self.where("csf")
        veins = self.where("vein") & above
        for _ in range(_SINUS_MM):
            near = touching(near) & veins
        self._draw("sinus", near)
        self._draw("dura", self.where("csf") & touching(self.where("bone", "marrow", "sinus", "muscle")))
        # The falx and the tentorium lie midway between the hemispheres and the cerebellum.
        box = bounding_box(self.where("cortex", "cerebellar_cortex"))
        labels = self.labels[box]
        side = np.select([np.isin(labels, part) for part in (_LEFT, _RIGHT, _CEREBELLUM)], [1, 2, 3])
        side = side[tuple(ndimage.distance_transform_edt(side == 0, None, False, True))]
        between = (touching(side == 1) & (side == 2)) | (touching(side < 3) & (side == 3))
        labels[between & (labels == _CSF)] = KINDS["falx"].labels[0]

    def _draw_scalp(self) -> None:
        """The maps have no fat, and little marrow."""
        outside = self.where("air")
        self._draw("scalp_fat", self.where("skin") & ~touching(touching(outside)))
        patchy = smooth_noise(self.labels.shape, 3, np.random.default_rng(0)) > 0.6
        self._draw("fat", (self.labels == 507) & patchy)
        self._draw("diploe", ~touching(touching(~self.where("bone", "marrow"))) & self.where("bone"))

    def with_less_gm(self, share: float) -> Self:
        """Thin the cerebral cortex from outside, by parts of a voxel, until `share` of all GM is CSF."""
        return replace(self, gm_loss=share)

    def lost_cortex(self) -> Array:
        """The share of each voxel that `with_less_gm` has turned into CSF."""
        lost = np.zeros(self.labels.shape, np.float32)
        if self.gm_loss:
            to_lose = self.gm_loss * np.count_nonzero(self.where(*GREY))
            cortex, outside = self.where("cortex"), self.where("csf", "dura", "falx", "sinus", "bone")
            while to_lose > 0:
                layer = cortex & ~outside & touching(outside)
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
        box = bounding_box(lateral, _PUSHED_MM + 10)
        old, brain = self.labels[box], self.where(*BRAIN)[box]
        distance, nearest = ndimage.distance_transform_edt(~lateral[box], return_indices=True)
        added = round((factor - 1) * np.count_nonzero(self.where(*VENTRICLES)))
        # The noise breaks the ties between whole layers of voxels.
        rank = distance + 0.1 * smooth_noise(old.shape, 6, np.random.default_rng(0))
        free = brain & ~self.where(*VENTRICLES, "choroid_plexus")[box]
        radius = np.partition(rank[free], added)[added]
        pushed = free & (rank < radius + _PUSHED_MM)
        wall, far = nearest[:, pushed], distance[pushed]
        source_distance = 1 + (rank[pushed] - radius) * (radius + _PUSHED_MM - 1) / _PUSHED_MM
        ratio = np.where(rank[pushed] < radius, 0, np.minimum(np.maximum(source_distance, 1) / far, 1))
        source = tuple(np.rint(wall + (np.nonzero(pushed) - wall) * ratio).astype(int))
        labels = self.labels.copy()
        labels[box][pushed] = np.where((ratio == 0) | free[source], old[source], old[pushed])
        return replace(self, labels=labels)

    def with_smaller_brain(self, share: float, sag_mm: float = 0) -> Self:
        """Shrink the brain by `share` of its volume, about a point `sag_mm` under its centre.

        CSF fills the unchanged skull.
        """
        brain = self.where(*BRAIN)
        centre, scale = np.mean(np.nonzero(brain), axis=1) - (0, 0, sag_mm), (1 - share) ** (1 / 3)
        lines = (
            np.rint(middle + (np.arange(length) - middle) / scale).astype(int).clip(0, length - 1)
            for middle, length in zip(centre, brain.shape, strict=True)
        )
        shrunk = np.where(brain | self.where("falx"), self.labels, _CSF)[np.ix_(*lines)]
        return replace(self, labels=np.where(brain | self.where("csf", "falx"), shrunk, self.labels))

    def with_lesions(self, millilitres: float, seed: int = 0) -> Self:
        """Replace the head's own WM lesions by `millilitres` of new ones, most of them by the ventricles."""
        labels = self.labels.copy()
        labels[labels == 25], labels[(labels == 57) | (labels == 77)] = 2, 41
        white = ((labels == 2) | (labels == 41)) & ~touching(touching(self.where("cortex")))
        box, count = bounding_box(white), round(1000 * millilitres)
        if count:
            lateral = ((labels == 4) | (labels == 43))[box]
            chance = smooth_noise(lateral.shape, 3, np.random.default_rng(seed))
            chance += 2.5 * np.exp(-ndimage.distance_transform_edt(~lateral) / 8)
            chosen = white[box] & (chance >= np.partition(chance[white[box]], -count)[-count])
            labels[box][chosen] = np.where(labels[box][chosen] == 2, 25, 57)
        return replace(self, labels=labels)
