"""The model of ``auto``, on a phantom whose prior is its blurred truth."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from nipype_tissue.core.head.classes import Matter, Part
from nipype_tissue.core.head.prior import HeadPrior
from nipype_tissue.core.numerics.threads import use_threads
from nipype_tissue.core.partial_volume import estimate_fractions
from nipype_tissue.core.segmentation import Priors, fit_tissues, initialise
from nipype_tissue.core.segmentation.models import _evidence
from nipype_tissue.core.slices import slice_axis, slice_gains
from nipype_tissue.core.volume import Grid, Volume
from nipype_tissue.io.results.fits import read_fit, write_fit
from nipype_tissue.methods import get_method
from tests.phantoms import dice, phantom

SHAPE = (76, 95, 71)


@cache
def places():
    """Two balls in the deep WM, and the voxels just outside the brain."""
    made = phantom(shape=SHAPE)
    depth = ndimage.distance_transform_edt(made.labels.data == 2)
    balls = []
    for side in np.s_[: SHAPE[0] // 2], np.s_[SHAPE[0] // 2 :]:
        half = np.zeros(SHAPE)
        half[side] = depth[side]
        balls.append(
            np.linalg.norm(np.indices(SHAPE).T - np.unravel_index(half.argmax(), SHAPE), axis=-1).T < 4
        )
    return *balls, ndimage.binary_dilation(made.mask.data) & ~made.mask.data


def prior_of(made, thalamus=False, lesion=False):
    matter, parts = np.zeros((Matter.OUTSIDE, *SHAPE)), np.zeros((len(Part), *SHAPE))
    matter[:3], parts[[Part.CORTEX, Part.CEREBRAL_WHITE, Part.LATERAL_VENTRICLES]] = made.fractions.data, 1
    for kind, where in (Matter.GM, thalamus), (Matter.LESION, lesion):
        matter = np.where(where, np.eye(len(matter))[kind].reshape(-1, 1, 1, 1), matter)
    parts[Part.THALAMUS] = ndimage.binary_dilation(np.broadcast_to(thalamus, SHAPE), iterations=2)
    parts[Part.CORTEX] -= parts[Part.THALAMUS]
    matter = ndimage.gaussian_filter(matter, (0, 0.5, 0.5, 0.5))
    return HeadPrior(*(Volume(np.rint(255 * x).astype(np.uint8), made.image.affine) for x in (matter, parts)))


def segment(made, prior=None, mask=None, **parameters):
    prior, images = prior or prior_of(made), made.image.with_data(made.image.data[None])
    priors, mask = Priors(prior.tissues(), atlas=prior), made.mask.data if mask is None else mask
    start = initialise(images, mask, strategy="priors", priors=priors, flatten=True)
    estimate = fit_tissues(images, mask, start, get_method("auto", **parameters), noise=[20], priors=priors)
    return estimate, estimate_fractions(estimate.fit)


@pytest.mark.parametrize("contrast", ["T1w", "T2w", "FLAIR", "PDw"])
def test_the_tissues_and_the_bias_field_are_recovered_on_any_contrast(contrast):
    made = phantom(contrast, shape=SHAPE, noise=2, bias=40)
    estimate, maps = segment(made)
    assert min(dice(maps.labels == label, made.labels.data == label) for label in (1, 2, 3)) > 0.9
    np.testing.assert_allclose(maps.fractions.sum(axis=0), made.mask.data, atol=1e-5)
    np.testing.assert_allclose(
        maps.fractions[:2].sum((1, 2, 3)), made.fractions.data[:2].sum((1, 2, 3)), rtol=0.04
    )
    assert np.log(estimate.fields[0].over_grid() / made.bias.data)[made.mask.data].std() < 0.015


def test_a_nucleus_keeps_its_tissue_unless_intensity_alone_decides():
    made, nucleus = phantom(shape=SHAPE, noise=2), places()[0]
    made.image.data[nucleus] *= 0.93
    prior = prior_of(made, thalamus=nucleus)
    assert np.mean(segment(made, prior)[1].labels[nucleus] == 1) > 0.9
    assert np.mean(segment(made, prior, lookalikes=False)[1].labels[nucleus] == 1) < 0.5


@pytest.mark.parametrize(("contrast", "level"), [("T1w", 0.65), ("FLAIR", 1.7)])
def test_a_lesion_needs_both_the_network_and_its_intensity_and_counts_as_wm(contrast, level):
    made, (seen, unseen, _) = phantom(contrast, shape=SHAPE, noise=2), places()
    made.image.data[seen] *= level
    maps = segment(made, prior_of(made, lesion=seen))[1]
    assert dice(maps.lesions > 0.5, seen) > 0.9 and np.mean(maps.labels[seen] == 2) > 0.95
    halfway = prior_of(made, lesion=unseen)
    halfway.matter.data[Matter.LESION] //= 2
    halfway.matter.data[Matter.WM] += halfway.matter.data[Matter.LESION]
    assert segment(made, halfway)[1].lesions[unseen].mean() < 0.1


def test_dura_that_looks_like_gm_is_none_and_adds_next_to_no_tissue():
    made, dura = phantom(shape=SHAPE, noise=2), places()[2]
    made.image.data[dura] = np.median(made.image.data[made.labels.data == 1])
    tight, loose = segment(made)[1], segment(made, mask=made.mask.data | dura)[1]
    assert np.mean(loose.labels[dura] == 3) > 0.99
    assert abs(loose.fractions[:2].sum() - tight.fractions[:2].sum()) < 0.07 * dura.sum()


def test_the_iterations_are_those_that_were_asked_for():
    made = phantom(shape=SHAPE, bias=60)
    few, many = (segment(made, iterations=count)[0] for count in (1, 11))
    assert (few.iterations, many.iterations, few.converged, many.converged) == (1, 11, True, True)
    errors = [np.log(e.fields[0].over_grid() / made.bias.data)[made.mask.data].std() for e in (few, many)]
    assert errors[1] < errors[0]


def test_any_thread_count_and_a_stored_fit_give_the_same_bits(tmp_path):
    made = phantom(shape=SHAPE, bias=20)
    estimate, maps = segment(made)
    with use_threads(3):
        assert np.array_equal(segment(made)[1].fractions, maps.fractions)
    stored = estimate_fractions(read_fit(write_fit(tmp_path / "fit.npz", estimate.fit)))
    assert np.array_equal(stored.fractions, maps.fractions) and np.array_equal(stored.lesions, maps.lesions)


def plain_evidence(values, means, prior, widths, brightest, gamma):
    """The model of docs/methods/auto.md, with the mixtures summed over a fine grid of shares."""
    known = np.isfinite(values)
    scores = np.where(known, (values - means) / widths[:, None], 0)
    grey, white, fluid, lesion = prior[:4]
    foreign = 1 - prior.sum(axis=0)
    chances = np.array([grey, white + lesion, fluid + 0.3 * foreign]) + 0.01 * (1 - foreign) + 1e-4
    steps = (np.arange(2000)[:, None, None] + 0.5) / 2000
    rows, shares = [], []
    for first, second in (2, 2), (0, 2), (0, 0), (0, 1), (1, 1), (1, 2):
        density = np.exp(-0.5 * np.square((1 - steps) * scores[first] + steps * scores[second]).sum(axis=1))
        pair = chances[first] * chances[second] / chances.sum(axis=0) * (1 if first == second else 4)
        rows.append(np.log(density.mean(axis=0)) + gamma * np.log(pair))
        if first != second:
            seen = (density * steps[:, 0]).sum(axis=0) / density.sum(axis=0)
            expected = chances[second] / (chances[first] + chances[second])
            shares.append(
                seen + (expected - seen) * 10 / (np.square(scores[first] - scores[second]).sum(0) + 10)
            )
    rows[-1] -= 6 * chances[0]
    anything = np.log(widths * np.sqrt(2 * np.pi) / brightest) @ known
    rows.append(anything + gamma * np.log(foreign * (foreign + 0.05) + 1e-6))
    return np.array([*rows, np.max(rows, axis=0)]), np.array(shares)


@settings(derandomize=True, deadline=None, max_examples=10)
@given(st.integers(1, 3), st.integers(1, 40), st.floats(0.2, 1.5), st.integers(0, 99))
def test_the_evidence_is_that_of_its_equations_and_a_gap_is_no_evidence(channels, sites, gamma, seed):
    rng = np.random.default_rng(seed)
    means = np.array([70, 100, 30.0])[:, None, None] + rng.normal(0, 2, (3, channels, sites))
    values, widths = rng.uniform(20, 110, (channels, sites)), rng.uniform(8, 14, channels)
    values[1:, ::3] = np.nan
    prior = np.pad(rng.dirichlet(np.ones(5), sites).T[:4], [(0, 1), (0, 0)])
    arguments = values, means, prior, widths, np.full(channels, 100.0), gamma
    for found, expected, error in zip(
        _evidence.weigh(*arguments), plain_evidence(*arguments), (0.03, 0.02), strict=True
    ):
        np.testing.assert_allclose(found, expected, atol=error)


def test_alternating_slices_are_measured_and_a_slow_change_is_not():
    grid = Grid((24, 60, 60), np.diag([5.0, 2, 2, 1]))
    assert slice_axis(grid.spacing) == 0 and slice_axis(np.array([1.2, 1, 1])) is None
    slices, white = np.arange(24)[:, None, None], np.random.default_rng(0).random(grid.shape[1:]) < 0.5
    gains = np.broadcast_to(0.04 * (-1.0) ** slices, grid.shape)
    values = (np.where(white, 100, 80) * np.exp(gains + 0.005 * slices)).astype(np.float32)
    values[10, :10] *= 2  # Anatomy, which is no gain.
    found = slice_gains(values, np.ones(grid.shape, np.float32), grid.spacing, 0)
    np.testing.assert_allclose(found[1:-1], gains[1:-1], atol=0.004)
