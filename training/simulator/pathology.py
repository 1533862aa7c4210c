"""White-matter lesions, tumours, infarcts and resections in a patch."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numba import njit

from nipype_tissue.core.head.classes import Matter
from nipype_tissue.core.volume import Array, Volume

from .arrays import step, texture
from .head import BRAIN, GREY
from .matter import names_of
from .patch import Patch

WHITE = names_of(Matter.WM, Matter.LESION)


def draw_lesions(patch: Patch, shapes: list[Volume], rng: np.random.Generator) -> Array:
    """How far each voxel's WM has turned into lesion: real MS lesions, caps at the ventricles, and dots."""
    uniform, shape = rng.uniform, patch.shape
    found = np.zeros(shape, np.float32)
    if uniform() < 0.28:
        return found
    if uniform() < 0.35:
        found = patch.share("lesion")
    for _ in range(rng.choice(3, p=(0.2, 0.5, 0.3))):
        mask = shapes[rng.integers(len(shapes))]
        moved = np.diag([rng.choice((-1, 1)), 1, 1, 1.0])
        moved[:3, 3] = rng.normal(0, 2, 3)
        to_mask = np.linalg.inv(mask.affine) @ moved @ patch.to_template
        found = np.maximum(found, _nearest(mask.data, to_mask, shape[0]) * np.float32(uniform(1, 1.5) / 255))
    if uniform() < 0.3:
        reach = uniform(-2, 5) + uniform(1, 4) * texture(shape, 9, rng) + texture(shape, 2.5, rng)
        found = np.maximum(found, step(reach - patch.ventricle_mm, uniform(1.5, 5)))
    if uniform() < 0.35:
        dots = texture(shape, 2.5, rng) + 0.4 * texture(shape, 9, rng) + 0.25 * texture(shape, 1, rng)
        found = np.maximum(found, step(dots - uniform(2, 3.2), uniform(0.3, 0.7)))
    return found.clip(max=1) * patch.share(*WHITE)


@njit
def _nearest(mask: Array, matrix: Array, side: int) -> Array:
    found = np.zeros((side, side, side), np.float32)
    for i, j, k in np.ndindex(side, side, side):
        x = int(matrix[0, 0] * i + matrix[0, 1] * j + matrix[0, 2] * k + matrix[0, 3] + 0.5)
        y = int(matrix[1, 0] * i + matrix[1, 1] * j + matrix[1, 2] * k + matrix[1, 3] + 0.5)
        z = int(matrix[2, 0] * i + matrix[2, 1] * j + matrix[2, 2] * k + matrix[2, 3] + 0.5)
        if 0 <= x < mask.shape[0] and 0 <= y < mask.shape[1] and 0 <= z < mask.shape[2]:
            found[i, j, k] = mask[x, y, z]
    return found


@dataclass(frozen=True)
class Focus:
    """Where a mass will be, before the anatomy is cut, since a tumour pushes that aside."""

    kind: str
    """``tumour``, ``infarct`` or ``cavity``: an old infarct or a resection."""
    depth: Array
    """Millimetres inside its border."""
    push: Array | None

    @classmethod
    def draw(cls, side: int, rng: np.random.Generator) -> Self:
        kind, shape = rng.choice(("tumour", "infarct", "cavity"), p=(0.45, 0.25, 0.3)), (side,) * 3
        radius = rng.uniform(8, 30)
        lines = np.ix_(*(np.arange(side, dtype=np.float32) - rng.uniform(0.25, 0.75) * side for _ in shape))
        distance = np.sqrt(sum(np.square(line * rng.uniform(0.7, 1.3)) for line in lines))
        rough = rng.uniform(0.1, 0.25) * radius * texture(shape, 9, rng)
        depth = radius - distance + rough + rng.uniform(0.3, 1.5) * texture(shape, 2.5, rng)
        push = None
        if kind == "tumour":
            inwards = -rng.uniform(0, 0.6) * np.exp(-np.square(distance / (1.2 * radius)))
            push = np.stack([inwards * line for line in lines])
        return cls(str(kind), depth, push)


@dataclass(frozen=True)
class Mass:
    """The shares of a voxel that are each part of it. A later part covers an earlier one."""

    swollen: Array
    """Oedema, infarct or gliosis, through which the anatomy may still show."""
    solid: Array
    fluid: Array

    @classmethod
    def grow(cls, focus: Focus, patch: Patch, rng: np.random.Generator) -> Self:
        uniform, depth, nothing = rng.uniform, focus.depth, np.zeros(patch.shape, np.float32)
        tissue, edge = patch.share(*GREY, *WHITE), uniform(1, 4)
        brain = np.maximum(patch.share(*BRAIN), step(-1.5 - patch.hull_mm))
        brain -= patch.share("ventricles", "choroid_plexus")
        if focus.kind == "infarct":
            swelling = np.maximum(tissue, brain * (uniform() < 0.5))
            return cls(step(depth, edge) * swelling, nothing, nothing)
        if focus.kind == "cavity":
            scar = step(depth + uniform(0, 8), edge) * np.maximum(tissue, step(depth, edge) * brain)
            # The gyri of an old infarct may stand as thin walls.
            walls = patch.share(*GREY) * step(texture(patch.shape, 2.5, rng) - uniform(-1, 3), 1)
            hollow = step(depth - uniform(0, 3) * texture(patch.shape, 2.5, rng), 2)
            return cls(scar, nothing, hollow * brain * (1 - walls))
        spread = uniform(0, 16) * (1 + 0.5 * texture(patch.shape, 9, rng))
        oedema = np.maximum(step(depth + spread, 2 * edge) * patch.share(*WHITE), step(depth, edge) * brain)
        solid = step(depth - uniform(0, 6), edge / 2) * brain * (uniform() < 0.7)
        necrosis = step(depth - uniform(6, 22) + 2 * texture(patch.shape, 2.5, rng), 2) * solid
        return cls(oedema, solid, necrosis)

    @property
    def share(self) -> Array:
        return np.maximum(np.maximum(self.swollen, self.solid), self.fluid)

    def paint(self, image: Array, contrast: str, means: dict[str, float], rng: np.random.Generator) -> Array:
        uniform, grey, fluid = rng.uniform, means["cortex"], means["ventricles"]
        dark = contrast == "T1w"
        swollen = (
            uniform(0.7, 1.05) * grey if dark else uniform(1.15, 1.75 if contrast != "PDw" else 1.3) * grey
        )
        enhancing = dark and means["sinus"] > 0.9 and uniform() < 0.8
        solid = uniform(1.1, 2) if enhancing else swollen * uniform(0.7, 1.15)
        liquid = fluid + uniform(0, 1) ** (1 if self.solid.any() else 4) * (swollen - fluid)
        mottled = 0.7 * texture(image.shape, 2.5, rng) + 0.7 * texture(image.shape, 9, rng)
        shows = uniform(0, 0.5) * (image - grey)
        image = image + self.swollen * (swollen * (1 + uniform(0.02, 0.1) * mottled) + shows - image)
        image += self.solid * (solid * (1 + uniform(0.03, 0.22) * texture(image.shape, 2.5, rng)) - image)
        return image + self.fluid * (liquid * (1 + uniform(0, 0.1) * mottled) - image)
