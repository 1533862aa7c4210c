"""The default method without the network, on phantoms whose fractions are known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from nipype_tissue.core.denoising import denoise, estimate_noise
from nipype_tissue.core.numerics.threads import use_threads
from nipype_tissue.core.partial_volume import estimate_fractions
from nipype_tissue.core.segmentation import Priors, fit_tissues, initialise
from nipype_tissue.core.segmentation.initialisation import priors_fit
from nipype_tissue.core.volume import Volume
from nipype_tissue.methods import get_method
from tests.phantoms import dice, phantom

FINE = {"shape": (76, 95, 71)}


def blurred_priors(made, nuclei=None):
    return Priors(
        made.fractions.with_data(ndimage.gaussian_filter(made.fractions.data, (0, 1, 1, 1))), nuclei
    )


def segment(channels, mask, affine, priors=None, contrasts=("T1w",)):
    noise = [estimate_noise(channel, mask) for channel in channels]
    images = Volume(np.stack([denoise(c, mask, n) for c, n in zip(channels, noise, strict=True)]), affine)
    start = initialise(images, mask, strategy="priors", contrasts=contrasts, priors=priors, flatten=True)
    estimate = fit_tissues(images, mask, start, get_method("auto"), noise=noise, priors=priors)
    return estimate, estimate_fractions(estimate.fit)


def segment_phantom(made, priors=None, **options):
    return segment([made.image.data], made.mask.data, made.image.affine, priors, **options)


def agreement(maps, made):
    return min(dice(maps.labels == label, made.labels.data == label) for label in (1, 2, 3))


@pytest.mark.parametrize("bias", [0, 100])
def test_recovers_fractions_volumes_and_the_bias_field(bias):
    made = phantom(bias=bias, **FINE)
    estimate, maps = segment_phantom(made, blurred_priors(made))
    found, true = maps.fractions[:, made.mask.data], made.fractions.data[:, made.mask.data]
    assert estimate.converged and not estimate.warnings
    assert np.sqrt(np.mean((found - true) ** 2)) < 0.085
    np.testing.assert_allclose(found.sum(axis=1)[:2], true.sum(axis=1)[:2], rtol=0.04)
    assert np.log(estimate.fields[0].over_grid() / made.bias.data)[made.mask.data].std() < 0.012


@pytest.mark.parametrize(("contrast", "floor"), [("T2w", 0.75), ("PDw", 0.65), ("FLAIR", 0.75)])
def test_names_the_tissues_of_other_contrasts(contrast, floor):
    made = phantom(contrast, noise=2, **FINE)
    assert agreement(segment_phantom(made, blurred_priors(made))[1], made) > floor


def test_works_with_no_priors():
    made = phantom(bias=40, **FINE)
    assert agreement(segment_phantom(made)[1], made) > 0.85


def test_where_a_channel_ends_the_other_decides():
    t1w, t2w = phantom(bias=20), phantom("T2w", bias=20, seed=1)
    t2w.image.data[:, :, 28:] = 0
    estimate, maps = segment(
        [t1w.image.data, t2w.image.data], t1w.mask.data, t1w.image.affine, blurred_priors(t1w)
    )
    uncovered = t1w.mask.data & (t2w.image.data == 0)
    assert np.mean(maps.labels[uncovered] == t1w.labels.data[uncovered]) > 0.85
    assert np.isfinite(maps.fractions).all() and np.isfinite(estimate.fit.means).all()


@settings(derandomize=True, deadline=None, max_examples=6)
@given(st.integers(-6, 6), st.integers(0, 2), st.integers(1, 4))
def test_fractions_sum_to_one_and_follow_scale_flips_and_threads(exponent, axis, threads):
    made = phantom(bias=20)
    image, mask, affine = made.image.data, made.mask.data, made.image.affine
    plain = segment([image], mask, affine)[1].fractions
    assert plain.min() >= 0 and plain.max() <= 1
    np.testing.assert_allclose(plain.sum(axis=0), mask, atol=1e-5)
    with use_threads(threads):
        np.testing.assert_array_equal(segment([image], mask, affine)[1].fractions, plain)
    changed = segment([np.flip(image, axis) * np.float32(10.0**exponent)], np.flip(mask, axis), affine)[
        1
    ].fractions
    assert np.abs(np.flip(changed, axis + 1) - plain)[:, mask].mean() < 0.005


def test_maps_of_the_nuclei_are_still_taken_with_a_warning():
    made = phantom()
    with pytest.warns(DeprecationWarning, match="nuclei"):
        priors = blurred_priors(made, made.fractions)
    assert agreement(segment_phantom(made, priors)[1], made) > 0.8


def test_air_inside_the_mask_does_not_become_the_csf_mean():
    made = phantom(noise=1, **FINE)
    mask = ndimage.binary_dilation(made.mask.data, iterations=2)
    estimate, _ = segment([made.image.data], mask, made.image.affine, blurred_priors(made))
    assert estimate.fit.means[2, 0] == pytest.approx(310, rel=0.08)


def test_priors_of_another_anatomy_are_recognised():
    made = phantom()
    images = made.image.with_data(made.image.data[None])
    random = ndimage.gaussian_filter(np.random.default_rng(0).random(made.fractions.data.shape), (0, 1, 1, 1))
    assert priors_fit(images, made.mask.data, blurred_priors(made))
    assert not priors_fit(images, made.mask.data, Priors(made.fractions.with_data(random)))


def test_a_large_flat_tumour_moves_neither_the_means_nor_the_bias_field():
    made = phantom(bias=20, **FINE)
    healthy, _ = segment_phantom(made, blurred_priors(made))
    radius = 2 * np.linalg.norm(np.indices(made.mask.data.shape).T - [24, 60, 42], axis=-1).T
    tumour = np.where(radius < 20, 520, 1500) + np.random.default_rng(0).normal(0, 30, radius.shape)
    np.copyto(made.image.data, tumour, where=(radius < 28) & made.mask.data, casting="same_kind")
    ill, _ = segment_phantom(made, blurred_priors(made))
    np.testing.assert_allclose(ill.fit.means, healthy.fit.means, rtol=0.04)
    assert np.log(ill.fields[0].over_grid() / made.bias.data)[made.mask.data].std() < 0.015


def test_blanked_voxels_deep_in_the_mask_do_not_become_the_csf_mean():
    made = phantom(**FINE)
    made.image.data[36:41, 30:35, 33:38] = 0
    assert segment_phantom(made, blurred_priors(made))[0].fit.means[2, 0] == pytest.approx(310, rel=0.08)
