"""Training examples: one patch of anatomy, scanned once or more, with its true classes."""

from dataclasses import dataclass
from functools import cache

import nibabel as nb
import numpy as np

from nipype_tissue.core.head.classes import Matter
from nipype_tissue.core.head.encoding import CHANNELS, cubic_weights, encode
from nipype_tissue.core.volume import Array

from .acquisition import Protocol, bias_field
from .arrays import along_axes, step, texture
from .matter import CONTRASTS, INDEX, MATTER_OF, PART_OF, draw_intensities
from .painting import paint
from .patch import Patch, cut_patch, draw_pose
from .pathology import Focus, Mass, draw_lesions
from .pool import Pool, Source

_CONTRAST_SHARES = 0.46, 0.19, 0.3, 0.05
# The maps' own lesions are WM unless `draw_lesions` takes them up.
_MATTER_OF = np.where(np.arange(len(MATTER_OF)) == INDEX["lesion"], Matter.WM, MATTER_OF)


@dataclass(frozen=True)
class Example:
    inputs: Array
    cells: Array
    """The flat indices of the cells that are scored."""
    matter: Array
    """(cell, class, voxel): the true shares."""
    parts: Array
    """(cell, voxel): the part of each voxel's main kind."""
    kept: Array
    """(cell, voxel): the share that stripping, defacing and the field of view have left."""


def draw_atrophy(pool: Pool, side: int, cells: int, rng: np.random.Generator) -> list[Example]:
    """The same scan of the same patch of a skull, before and after its brain has shrunk."""
    seed = rng.integers(1 << 62)
    return [
        draw_examples(pool, source, side, 1, cells, np.random.default_rng(seed))[0]
        for source in pool.draw_atrophy(rng)
    ]


def draw_examples(
    pool: Pool, source: Source, side: int, scans: int, cells: int, rng: np.random.Generator
) -> list[Example]:
    """Several scans of one patch, which are scored in the same ``cells`` cells."""
    focus = Focus.draw(side, rng) if rng.uniform() < 0.19 else None
    patch = cut_patch(source, draw_pose(source, side, rng), side, rng, focus.push if focus else None)
    lesions, mass = draw_lesions(patch, pool.lesions, rng), Mass.grow(focus, patch, rng) if focus else None
    chosen = np.sort(rng.choice((side // 2) ** 3, cells, replace=False))
    scored = _voxels_of_cells(side)[chosen]

    def at_cells(voxels: Array) -> Array:
        return voxels.ravel().take(scored)

    first, second, blend = map(at_cells, (patch.first, patch.second, patch.blend))
    classes = np.arange(len(Matter), dtype=np.uint8)[:, None]
    truth = (_MATTER_OF[first][:, None] == classes) * (1 - blend)[:, None]
    truth += (_MATTER_OF[second][:, None] == classes) * blend[:, None]
    taken = np.minimum(step(at_cells(lesions) - 0.42, 0.4), truth[:, Matter.WM])
    truth[:, Matter.WM] -= taken
    truth[:, Matter.LESION] += taken
    if mass:
        _cover(truth, Matter.MASS, step(at_cells(mass.share) - 0.5, 0.6))

    examples = []
    for _ in range(scans):
        image, kept = _scan(patch, lesions, mass, rng), _kept(patch, rng)
        matter, kept_cells = truth.copy(), at_cells(kept)
        _cover(matter, Matter.OUTSIDE, 1 - kept_cells)
        inputs = np.empty((*(side // 2 + 2,) * 3, CHANNELS), np.float32)
        encode(image * kept, _misplaced(rng) @ patch.to_template, inputs)
        examples.append(Example(inputs[1:-1, 1:-1, 1:-1], chosen, matter, PART_OF[first], kept_cells))
    return examples


@cache
def _voxels_of_cells(side: int) -> Array:
    voxels = np.arange(side**3).reshape(side, side, side)
    return np.stack([voxels[i::2, j::2, k::2].ravel() for i, j, k in np.ndindex(2, 2, 2)], axis=-1)


def _cover(shares: Array, matter: Matter, share: Array) -> None:
    shares *= (1 - share)[:, None]
    shares[:, matter] += share


def _scan(patch: Patch, lesions: Array, mass: Mass | None, rng: np.random.Generator) -> Array:
    """A scan read back at 1 mm, on the scale that the network is given."""
    uniform, contrast = rng.uniform, str(rng.choice(CONTRASTS, p=_CONTRAST_SHARES))
    flat = contrast == "T1w" and uniform() < 0.13
    means = draw_intensities(contrast, rng, contrast == "T1w" and uniform() < 0.12 + 0.5 * flat, flat)
    ideal = paint(patch, lesions, contrast, means, rng)
    if mass:
        ideal = mass.paint(ideal, contrast, means, rng)
    ideal *= bias_field(patch.shape, 0.28 * uniform() ** 2 + 0.02, rng, uniform(30, 70))
    if contrast == "T1w" and uniform() < 0.04:  # MP2RAGE has noise where there is no signal.
        ideal += patch.share("air", "bone") * (0.6 + 0.4 * texture(patch.shape, 0, rng)).clip(0, 1.3)
    protocol = Protocol.draw(contrast, abs(1 - means["cortex"]), rng)
    scan = protocol.acquire(ideal, rng)
    back = [
        cubic_weights((np.arange(side) + 0.5) / size - 0.5, count, size)
        for side, count, size in zip(patch.shape, scan.shape, protocol.voxel_mm, strict=True)
    ]
    level = (1 + means["cortex"]) / 2 * np.exp(rng.normal(0, 0.08))
    image = (along_axes(scan, back) / np.float32(level)).clip(min=1e-4) ** np.float32(uniform(0.85, 1.2))
    offset = np.float32(uniform(-0.3, 0.4) * (uniform() < 0.12))  # As after z-scoring or windowing.
    return (image + offset).clip(min=0) / (1 + offset)


def _kept(patch: Patch, rng: np.random.Generator) -> Array:
    uniform, shape = rng.uniform, patch.shape
    kept = np.ones(shape, np.float32)
    if uniform() < 0.3:  # Stripped: along the cortex, around it, or with pieces of skull.
        margin = rng.choice((uniform(0.2, 1.6), uniform(1, 5), uniform(3, 12)), p=(0.4, 0.45, 0.15))
        margin = margin * (1 + uniform(0, 0.4) * texture(shape, 9, rng))
        distance = patch.hull_mm + uniform() ** 3 * (patch.brain_mm - patch.hull_mm)
        kept = step(margin.astype(np.float32) - distance, uniform(0.1, 1.2))
    if uniform() < 0.15:  # The field of view ends, or a defacing does.
        normal = rng.normal(0, 1, 3) if uniform() < 0.3 else np.eye(3)[rng.choice(3, p=(0.7, 0.15, 0.15))]
        normal = (normal * rng.choice((-1, 1)) / np.linalg.norm(normal)).astype(np.float32)
        lines = np.ix_(*(np.arange(n, dtype=np.float32) - n / 2 for n in shape))
        along = np.asarray(sum(n * x for n, x in zip(normal, lines, strict=True)))
        kept *= step(uniform(0, 0.45) * shape[0] - along)
    return kept


def _misplaced(rng: np.random.Generator) -> Array:
    """The error of the pose that the network is told."""
    size = 2.5 if rng.uniform() < 0.1 else 1
    turn = nb.eulerangles.euler2mat(*rng.normal(0, 0.04 * size, 3)) * np.exp(rng.normal(0, 0.035 * size, 3))
    return nb.affines.from_matvec(turn, rng.normal(0, 2.5 * size, 3))
