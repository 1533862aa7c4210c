"""The densities, M-steps and atlas terms against plain statements of their equations."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_normal, norm

from nipype_tissue.core.segmentation import Priors
from nipype_tissue.core.segmentation._atlas_terms import ATLAS_TERMS
from nipype_tissue.core.segmentation.classes import FIVE_CLASSES, VESSEL
from nipype_tissue.core.segmentation.densities import (
    gaussian_log_density,
    gaussians_log_density,
    mixture_log_density,
)
from nipype_tissue.core.segmentation.lattice import Lattice
from nipype_tissue.core.segmentation.models import MODELS, Samples
from nipype_tissue.core.segmentation.models.parzen import least_error_cuts
from nipype_tissue.core.tissues import CSF, GM, WM
from nipype_tissue.core.volume import Grid, Volume
from nipype_tissue.methods import get_method

MEANS = np.array([[740.0, 490, 1000], [1000, 360, 820], [310, 1000, 920]])
SHARES = (np.arange(2000) + 0.5) / 2000


def fitted(name, channels=2, *, seed=0, count=1500, has_priors=False, **changes):
    """A method's model, started on three noisy tissues; and their values."""
    generator = np.random.default_rng(seed)
    labels = generator.integers(3, size=count)
    noise = generator.normal(0, 40, (channels, channels)) + 60 * np.eye(channels)
    values = (MEANS[labels, :channels].T + noise @ generator.normal(size=(channels, count))).astype(
        np.float32
    )
    return start(get_method(name, **changes), values, labels, has_priors), values


def start(method, values, labels, has_priors=False):
    return MODELS[method.model](Samples(None, None, values, labels, None, has_priors), method)


@pytest.mark.parametrize("channels", [1, 2, 3])
def test_gaussian_densities(channels):
    model, values = fitted("hmrf-hcf", channels)
    pairs = list(zip(model.means, model.covariances, strict=True))
    expected = np.stack([multivariate_normal(*pair).logpdf(values.T) for pair in pairs])
    np.testing.assert_allclose(model.log_likelihood(values), expected, rtol=1e-4)
    np.testing.assert_allclose(gaussian_log_density(values, *pairs[0]), expected[0], rtol=1e-6)
    average = gaussians_log_density(values, model.means, model.covariances)
    np.testing.assert_allclose(average, logsumexp(expected, axis=0) - np.log(3), rtol=1e-4)


def test_the_table_for_one_channel_is_close_to_the_density():
    model, values = fitted("hmrf-hcf", 1, count=9000)
    expected = norm(model.means, np.sqrt(model.covariances[:, 0])).pdf(values)
    np.testing.assert_allclose(np.exp(model.log_likelihood(values)), expected, atol=0.01 * expected.max())


def test_a_gap_gets_the_marginal_density_of_the_other_channels():
    model, values = fitted("hmrf-hcf", 3)
    values[1, :100] = np.nan
    marginal = multivariate_normal(model.means[WM, ::2], model.covariances[WM, ::2, ::2])
    np.testing.assert_allclose(
        model.log_likelihood(values)[WM, :100], marginal.logpdf(values[::2, :100].T), rtol=1e-4
    )


def test_the_closed_form_of_a_mixture_is_the_integral():
    model, values = fitted("hmrf-hcf")
    values, covariance = values[:, :50], model.covariances[0]
    centres = np.outer(1 - SHARES, MEANS[GM, :2]) + np.outer(SHARES, MEANS[CSF, :2])
    densities = multivariate_normal(cov=covariance).pdf(values.T[:, None] - centres)
    logs, shares = mixture_log_density(values, MEANS[GM, :2], MEANS[CSF, :2], covariance)
    np.testing.assert_allclose(logs, np.log(densities.mean(axis=1)), rtol=1e-4)
    np.testing.assert_allclose(shares, densities @ SHARES / densities.sum(axis=1), atol=1e-3)


@pytest.mark.parametrize("channels", [1, 2])
def test_the_partial_volume_density_is_equation_6(channels):
    model, _ = fitted("gpv-hmrf", channels)
    model.covariances[CSF] *= 2
    (grey, _, fluid), covariances = model.means, model.covariances
    values = np.linspace(grey, fluid, 23).T
    expected = np.mean(
        [
            multivariate_normal(
                a * grey + (1 - a) * fluid, a**2 * covariances[GM] + (1 - a) ** 2 * covariances[CSF]
            ).pdf(values.T)
            for a in SHARES[2::5]
        ],
        axis=0,
    )
    np.testing.assert_allclose(np.exp(model.log_likelihood(values)[1]), expected, rtol=0.02)


def test_the_m_step_gives_weighted_moments_and_spares_an_empty_class():
    model, values = fitted("hmrf-hcf", spatial="none")
    before = model.means[CSF].copy()
    memberships = np.random.default_rng(1).dirichlet([1, 1], values.shape[1]).T.astype(np.float32)
    model.refit(values, np.pad(memberships, [(0, 1), (0, 0)]))
    for tissue, weights in enumerate(memberships):
        np.testing.assert_allclose(model.means[tissue], np.average(values, 1, weights), rtol=1e-5)
        np.testing.assert_allclose(model.covariances[tissue], np.cov(values, aweights=weights, ddof=0), 1e-4)
    np.testing.assert_allclose(model.weights, [*memberships.mean(axis=1), 0], rtol=1e-5)
    np.testing.assert_array_equal(model.means[CSF], before)
    assert np.isfinite(model.log_likelihood(values)).all()


@settings(max_examples=12, derandomize=True, deadline=None)
@given(st.sampled_from(["gaussian", "five-gaussian"]), st.integers(1, 3), st.integers(0, 1000))
def test_the_likelihood_of_a_gaussian_mixture_does_not_fall(name, channels, seed):
    values = fitted("hmrf-hcf", channels, seed=seed)[1]
    poor_guess = np.digitize(values[0], np.quantile(values[0], [0.1, 0.3]))
    # With a bias field to come, the five Gaussians are not fitted at the start.
    model, likelihoods = start(get_method("fgmm", model=name, bias=True), values, poor_guess), []
    for _ in range(25):
        model.refit(values, softmax(model.log_likelihood(values), axis=0))
        likelihoods.append(logsumexp(model.log_likelihood(values).astype(float), axis=0).mean())
    assert np.diff(likelihoods).min() > -1e-5
    assert likelihoods[-1] > likelihoods[0] + 1e-3


def test_the_histogram_fit_recovers_the_model_that_made_the_values():
    generator, weights, spread = np.random.default_rng(0), [0.12, 0.18, 0.27, 0.2, 0.23], 35
    classes = generator.choice(5, 200_000, p=weights)
    first, second = (np.array([c.tissues[end] for c in FIVE_CLASSES])[classes] for end in (0, -1))
    share = np.where(first == second, 1, generator.random(len(classes)))
    ends = [generator.normal(MEANS[tissue, 0], spread) for tissue in (first, second)]
    values = (share * ends[0] + (1 - share) * ends[1]).astype(np.float32)[None]
    model = start(get_method("gpv"), values, np.where(share > 0.5, first, second))
    model.refit(values, None)
    np.testing.assert_allclose(model.means[:, 0], MEANS[:, 0], atol=3)
    np.testing.assert_allclose(np.sqrt(model.covariances.ravel()), spread, rtol=0.05)
    np.testing.assert_allclose(model.weights, weights, atol=0.01)


def test_the_cuts_have_the_least_error_probability_of_all():
    counts, bins = np.random.default_rng(3).integers(1, 50, 14), np.arange(14)
    window = softmax(-0.5 * (bins - bins[:, None]) ** 2 / 4, axis=1)

    def error(cuts):
        joint = np.stack([counts[a:b] @ window[a:b] for a, b in itertools.pairwise((0, *cuts, 14))])
        returns = joint / joint.sum(axis=1, keepdims=True) * joint / joint.sum(axis=0)
        return 1 - returns.sum(axis=1).mean()

    best = min(itertools.combinations(range(1, 14), 3), key=error)
    assert least_error_cuts(counts, window, 4).tolist() == [0, *best, 14]


def test_parzen_densities_integrate_to_one_and_follow_their_voxels():
    model, values = fitted("np-hmrf", 1, count=4000)
    memberships = np.zeros((5, 4000), np.float32)
    memberships[0] = values[0] > 900
    model.refit(values, memberships)
    points, step = np.linspace(*np.quantile(values, [0.001, 0.999]), 3000, retstep=True)
    densities = np.exp(model.class_log_densities(points[None], np.array([0]))) * step
    np.testing.assert_allclose(densities.sum(axis=1), 1, atol=0.01)
    assert densities[0] @ points == pytest.approx(values[values > 900].mean(), rel=0.01)


def test_the_vessel_model_follows_equations_4_and_5():
    model, values = fitted("pve-vessels", has_priors=True)
    memberships = np.random.default_rng(1).dirichlet(np.arange(1, 9), values.shape[1]).T.astype(np.float32)
    model.refit(values, memberships)
    vessels, fluid = memberships[[model.classes.index(VESSEL), CSF]].sum(axis=1)
    beta = vessels / (vessels + fluid)
    np.testing.assert_allclose(model.weights, [1, 1, 1 - beta, 1, 1, 1, 1, beta], rtol=1e-5)
    for a, (mean, covariance) in zip((0.2, 0.4, 0.6, 0.8), model.components()[3:7], strict=True):
        np.testing.assert_allclose(mean[0], a * model.means[GM] + (1 - a) * model.means[CSF])
        np.testing.assert_allclose(
            covariance[0], a**2 * model.covariances[GM] + (1 - a) ** 2 * model.covariances[CSF]
        )


def test_csf_is_whichever_of_the_two_is_brighter_on_t2():
    model, values = fitted("pve-vessels", has_priors=True)
    memberships = np.zeros((8, values.shape[1]), np.float32)
    memberships[model.classes.index(VESSEL)], memberships[CSF] = values[1] > 800, values[1] < 350
    model.refit(values, memberships)
    assert model.means[CSF, 1] > 800 > 350 > model.estimates()["vessel_mean"][1]
    assert model.estimates()["vessel_share"] == pytest.approx(memberships[CSF].sum() / memberships.sum())


def atlas_evidence(method, classes, grey, white, fluid):
    """What a flat atlas adds to each class, on 2 mm voxels."""
    grid = Grid((3, 3, 3), np.diag([2.0, 2, 2, 1]))
    maps = np.float32([grey, white, fluid]).reshape(3, 1, 1, 1) * np.ones(grid.shape, np.float32)
    evidence = ATLAS_TERMS[method.atlas_term](Priors(Volume(maps, grid.affine)), classes, method)
    return evidence(Lattice(np.ones(grid.shape, bool), grid))[:, 0]


def test_the_linear_atlas_term_is_equations_21_to_24():
    method = get_method("gpv-hmrf-ap", gamma=2, epsilon_pure=3, epsilon_mixed=0.5)
    prior = np.array(
        [0.1**3, (2 * np.sqrt(0.1 * 0.6)) ** 0.5, 0.6**3, (2 * np.sqrt(0.6 * 0.3)) ** 0.5, 0.3**3]
    )
    expected = 6 * 1.2 * 2 * prior / prior.sum() / 2
    np.testing.assert_allclose(atlas_evidence(method, FIVE_CLASSES, 0.6, 0.3, 0.1), expected, rtol=1e-4)


def test_mixing_priors_sum_to_one_whatever_the_share_of_vessels():
    model, _ = fitted("pve-vessels", has_priors=True)
    priors = np.exp(atlas_evidence(get_method("pve-vessels"), model.classes, 0.6, 0.1, 0.3))
    assert priors @ model.weights == pytest.approx(1, abs=1e-5)
    assert priors[GM] / priors[CSF] == pytest.approx(2, rel=0.01)
