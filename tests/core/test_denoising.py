import itertools

import numpy as np
import pytest
from scipy import ndimage

from nipype_tissue.core import denoising
from nipype_tissue.core.denoising import denoise, estimate_noise
from nipype_tissue.core.numerics.threads import use_threads
from tests.phantoms import phantom


def plain_means(noisy, radius, weight_of):
    """Buades et al. (2005): each voxel is the weighted mean of its surroundings, itself at weight 1."""
    sums, weights = noisy.copy(), np.ones_like(noisy)
    for step in itertools.product(range(-3, 4), repeat=3):
        if 0 < np.linalg.norm(step) <= radius:
            weight = np.maximum(1 - weight_of(lambda a, step=step: np.roll(a, step, (0, 1, 2))) / 8, 0) ** 8
            sums += weight * np.roll(noisy, step, (0, 1, 2))
            weights += weight
    return sums / weights


def test_matches_the_plain_equations():
    noisy = 20 + np.random.default_rng(0).normal(size=(26, 27, 28)) + 4 * (np.indices((26, 27, 28))[1] > 13)

    def smooth(image, sigma):
        return ndimage.gaussian_filter(image, sigma, truncate=3)

    def patches(moved):
        distance = ndimage.uniform_filter((noisy - moved(noisy)) ** 2, 3)
        return np.maximum(distance - 2, 0) / denoising._PATCH_WIDTH

    guide = plain_means(noisy, denoising._PATCH_SEARCH, patches)
    local = smooth(guide, 0.8)
    clean = plain_means(
        noisy,
        denoising._GUIDED_SEARCH,
        lambda moved: (
            ((guide - moved(guide)) ** 2 + 3 * (local - moved(local)) ** 2) / denoising._GUIDED_WIDTH
        ),
    )
    expected = clean + smooth(noisy - clean, 0.7) + denoising._SHARPENING * (clean - smooth(clean, 0.7))
    found = denoise(3 * noisy, np.ones(noisy.shape, bool), 3.0) / 3
    inner = np.s_[10:-10, 10:-10, 10:-10]
    np.testing.assert_allclose(found[inner], expected[inner], atol=1e-3)


@pytest.mark.parametrize("percent", [3, 7])
def test_measures_the_noise_and_lowers_it(percent):
    options = {"shape": (64, 64, 64), "spacing": (1, 1, 1)}
    clean, made = phantom(noise=0, **options), phantom(noise=percent, **options)
    mask = ndimage.binary_erosion(made.mask.data, iterations=2)
    noise = estimate_noise(made.image.data, mask)
    assert noise == pytest.approx(10 * percent, rel=0.12)
    error = (denoise(made.image.data, mask, noise) - clean.image.data)[mask]
    assert np.median(np.abs(error)) < 0.65 * np.median(np.abs(made.image.data - clean.image.data)[mask])


def test_leaves_zeros_and_the_outside_alone_at_any_thread_count():
    made = phantom()
    image, mask = made.image.data, made.mask.data
    image[:20] = 0
    once = denoise(image, mask, 30)
    with use_threads(3):
        np.testing.assert_array_equal(denoise(image, mask, 30), once)
    np.testing.assert_array_equal(once[~mask | (image == 0)], image[~mask | (image == 0)])
    assert (once[mask & (image > 0)] > 0).all()


def test_does_not_brighten_the_edge_of_a_stripped_brain():
    image = np.pad(np.full((12, 12, 12), 100, np.float32), 5)
    np.testing.assert_allclose(denoise(image, image > 0, 1.0), image, rtol=1e-4)
