"""The ideal image of a patch: its matter, with the variations that real matter has."""

import numpy as np

from nipype_tissue.core.head.classes import Matter
from nipype_tissue.core.numerics.filters import gaussian
from nipype_tissue.core.volume import Array

from .arrays import step, texture
from .matter import by_kind, names_of
from .patch import Patch
from .pathology import WHITE

_NOT_BRAIN = names_of(Matter.MEMBRANE, Matter.OUTSIDE)
_NUCLEI = ("caudate", "putamen", "pallidum", "hippocampus", "amygdala")


def paint(
    patch: Patch, lesions: Array, contrast: str, means: dict[str, float], rng: np.random.Generator
) -> Array:
    """``means`` has WM at 1."""
    uniform, shape = rng.uniform, patch.shape
    grey, fluid, lesion = means["cortex"], means["csf"], means["lesion"]
    gap = max(abs(grey - 1), 0.12)
    image = patch.mix(by_kind(means | {"lesion": 1.0}))

    rough, white = uniform(0.08, 0.4), uniform(0, 0.13) * gap
    outside = {name: rough * means[name] for name in _NOT_BRAIN}
    regional = dict.fromkeys(("cortex", "cerebellar_cortex"), uniform(0.05, 0.33) * gap)
    patchy = dict.fromkeys(("thalamus", "brainstem"), uniform(0.05, 0.25) * gap)
    patchy |= dict.fromkeys((*_NUCLEI, "cortex"), uniform(0, 0.13) * gap)
    # Folia are finer than the maps draw them, and the sulci hold vessels and membranes.
    fine = {"cerebellar_cortex": uniform(0, 0.35) * gap, "hippocampus": uniform(0, 0.2) * gap}
    fine |= dict.fromkeys(("csf", "falx"), uniform(0, 0.2) * abs(grey - fluid))
    for sigma, strengths, share in (9, regional, 0.5), (2.5, patchy, 0.6), (1, fine, 0.6):
        table = {name: share * value for name, value in outside.items()}
        table |= dict.fromkeys(WHITE, white * share * 2 if sigma > 1 else white / 2) | strengths
        image += patch.mix(by_kind(table)) * texture(shape, sigma, rng)

    white_share = patch.share(*WHITE)
    # The deep cortex has myelin and iron. They darken it most on T2w and FLAIR, where it then seems thinner.
    deep = uniform(0.2, 1.3) if contrast in ("T2w", "FLAIR") else uniform(0, 0.2)
    image += gaussian(white_share, 1.0) * patch.share("cortex") * np.float32(deep * (1 - grey))
    if uniform() < 0.5:  # Vessels in the sulci, which are lines where two textures cross zero.
        lines = step(0.25 - np.abs(texture(shape, 2.5, rng)) - np.abs(texture(shape, 2.5, rng)), 0.4)
        image += lines * patch.share("csf", "falx") * (means["sinus"] - image)
    if uniform() < 0.25:  # Perivascular spaces.
        spaces = step(texture(shape, 1, rng) + 0.4 * texture(shape, 9, rng) - uniform(2.6, 3.4), 0.8)
        image += spaces * patch.share("white_matter", "putamen") * (uniform(0.3, 0.8) * (fluid - image))
    if contrast == "FLAIR":  # A healthy ventricle has a bright lining, and flowing CSF is not nulled.
        lining = step(uniform(1, 1.9) - patch.ventricle_mm) * white_share
        image += lining * (uniform(0, 0.8) * (lesion - 1)) * (1 + 0.4 * texture(shape, 9, rng))
        flow = step(texture(shape, 9, rng) - uniform(0.8, 3), 1) * uniform(0, 1)
        image += flow * patch.share("midline_ventricles", "csf") * (grey - fluid) * (patch.hull_mm < 0)
    if lesions.any():
        strength = (
            1 + uniform(0.05, 0.25) * texture(shape, 9, rng) + uniform(0, 0.15) * texture(shape, 2.5, rng)
        )
        image += lesions * strength * (lesion - 1)
        if uniform() < 0.3:  # Black holes, or with gadolinium, lesions that enhance.
            core = step(lesions - 0.9, 0.2) * step(texture(shape, 9, rng) - 0.8, 0.5)
            enhancing = contrast == "T1w" and means["sinus"] > 1.1
            image += core * (uniform(0.3, 1) * ((1.7 if enhancing else means["ventricles"]) - image))
    return image.clip(min=min(2 * means["ventricles"], 0))
