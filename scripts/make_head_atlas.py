"""Rebuild the shipped whole-head atlas: SAMSEG's priors, registered to the ICBM 2009c template.

Run: ``python scripts/make_head_atlas.py RASTERISED.npz ICBM_1MM_T1W.nii.gz``, with the output of
``rasterise_samseg_atlas.py``. The template is matched to the image that the priors predict for it.
"""

import sys

import numpy as np
from scipy import ndimage

from nipype_tissue.core.numerics.filters import gaussian
from nipype_tissue.core.registration import Transform, register, resample
from nipype_tissue.core.volume import Array, Volume, bounding_box
from nipype_tissue.data import HEAD_OUTLINE, HEAD_STRUCTURES
from nipype_tissue.io.atlases.template import read_template_map
from nipype_tissue.io.images.scans import read_map

# Each class's structures, and a first guess at its T1w intensity, with WM at 1.
CEREBRUM = {
    (3, 42): 0.72,
    (17, 53, 18, 54): 0.7,
    (11, 50, 26, 58): 0.78,
    (10, 49): 0.87,
    (12, 51, 30, 62, 80): 0.84,
    (13, 52): 0.95,
    (2, 41, 77): 1.0,
}
CEREBELLUM = {(8, 47): 0.72, (7, 46): 0.97}
CAVITY = (
    CEREBRUM
    | CEREBELLUM
    | {(16, 28, 60, 85): 0.93, (4, 43, 5, 44, 14, 15, 72): 0.3, (31, 63): 0.5, (24,): 0.35}
)
CLASSES = CAVITY | {(165,): 0.2, (258, 259): 0.85, (0,): 0.05}
NOT_BRAIN = (0, 24, 165, 258, 259)
STEP = 5  # of 255: finer probabilities say nothing more, and compress far worse


def read_priors(path: str) -> tuple[dict[int, Array], Array]:
    """Each structure's map, with the holes that rasterising leaves filled from the nearest voxel."""
    with np.load(path) as saved:
        priors, numbers, affine = saved["priors"], saved["numbers"].tolist(), saved["affine"]
    holes = priors.sum(axis=0, dtype=np.int16) < 128
    nearest = ndimage.distance_transform_edt(holes, return_distances=False, return_indices=True)
    priors[:, holes] = priors[(slice(None), *nearest[:, holes])]
    return dict(zip(numbers, priors, strict=True)), affine


def align(classes: Volume, template: Volume) -> Transform:
    means, transform = np.array(list(CLASSES.values()), np.float32), None
    for _ in range(3):
        predicted = classes.with_data(gaussian(np.tensordot(means, classes.data, 1), 0.6))
        transform = register(template, predicted, stiffness=1.3, initial=transform)
        coarse = template.crop((slice(None, None, 2),) * 3)
        weights = resample(classes, coarse.grid, transform, extend=True).data.reshape(len(means), -1) ** 4
        means = weights @ coarse.data.ravel() / weights.sum(axis=1)
    assert transform is not None
    return transform


def quantise(probabilities: Array) -> Array:
    return (np.rint(np.clip(probabilities, 0, 1) * (255 / STEP)) * STEP).astype(np.uint8)


def main(rasterised: str, template_file: str) -> None:
    priors, affine = read_priors(rasterised)
    total = sum(prior.astype(np.float32) for prior in priors.values())

    def share(numbers: tuple[int, ...]) -> Array:
        return sum(priors[number].astype(np.float32) for number in numbers) / total

    classes = Volume(np.stack([share(numbers) for numbers in CLASSES]), affine)
    template, coarse = read_map(template_file), read_template_map("2mm_T1w").grid
    transform = align(classes, template)

    def warp(data: Array) -> Volume:
        return resample(Volume(data, affine), template.grid, transform, extend=True)

    parts = (warp(sum(map(share, part))) for part in (CEREBRUM, CEREBELLUM, CAVITY))
    maps = [resample(fine.with_data(gaussian(fine.data, 0.5)), coarse).data for fine in parts]
    np.savez_compressed(HEAD_OUTLINE, maps=quantise(np.stack(maps)), affine=coarse.affine)
    structures = {}
    for number in sorted(set(priors) - set(NOT_BRAIN)):
        whole = template.with_data(quantise(warp(share((number,))).data))
        if whole.data.any():
            part = whole.crop(bounding_box(whole.data > 0, 1))
            structures |= {f"map_{number}": part.data, f"affine_{number}": part.affine}
    np.savez_compressed(HEAD_STRUCTURES, **structures)


if __name__ == "__main__":
    main(*sys.argv[1:])
