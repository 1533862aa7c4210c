"""The Markov random field solvers against plain NumPy."""

import numpy as np
import pytest
from scipy.special import softmax

from nipype_tissue.core.numerics.threads import use_threads
from nipype_tissue.core.segmentation._hcf import highest_confidence_first
from nipype_tissue.core.segmentation._solvers import SOLVERS
from nipype_tissue.core.segmentation._spatial import SPATIAL_PRIORS
from nipype_tissue.core.segmentation._sweeps import sweep
from nipype_tissue.core.segmentation.classes import FIVE_CLASSES
from nipype_tissue.core.segmentation.lattice import Lattice
from nipype_tissue.core.volume import Grid
from nipype_tissue.methods import get_method

SPACING = np.array([1.0, 1.3, 2.1])


def field(neighbours=6, shape=(6, 7, 5), seed=0):
    """A ragged lattice, Bach Cuadra's prior, random evidence, and a random start."""
    generator = np.random.default_rng(seed)
    lattice = Lattice(generator.random(shape) < 0.85, Grid(shape, np.diag([*SPACING, 1])))
    method = get_method("ghmrf", beta=2 / neighbours, neighbours=neighbours)
    prior = SPATIAL_PRIORS[method.spatial](method, FIVE_CLASSES, 0.0)
    evidence = generator.normal(0, 2, (5, len(lattice))).astype(np.float32)
    return lattice, prior, evidence, one_hot(generator.integers(5, size=len(lattice)))


def one_hot(labels):
    return (labels == np.arange(5)[:, None]).astype(np.float32)


def couplings(lattice, prior):
    """(site, site) beta / distance, from the voxels' coordinates alone."""
    points = lattice.gather(np.indices(lattice.grid.shape)).T
    steps = np.abs(points[:, None] - points)
    reach = {6: 1, 18: 2, 26: 3}[prior.neighbours]
    near = (steps.max(axis=2) == 1) & (steps.sum(axis=2) <= reach)
    return near * prior.beta / np.maximum(np.linalg.norm(steps * SPACING, axis=2), 1e-9)


def test_the_shared_tissue_rewards_are_equation_13():
    steps = np.abs(np.arange(5) - np.arange(5)[:, None])
    expected = np.select([steps == 0, steps == 1], [2, 1], -1)
    expected[1, 3] = expected[3, 1] = 1  # both mixtures hold GM
    np.testing.assert_array_equal(field()[1].rewards, expected)


@pytest.mark.parametrize("neighbours", [6, 18, 26])
@pytest.mark.parametrize("hard", [False, True])
def test_a_sweep_updates_one_site_after_another(neighbours, hard):
    lattice, prior, evidence, state = field(neighbours)
    expected, weights = state.astype(float), couplings(lattice, prior)
    for site in range(len(lattice)):
        scores = evidence[:, site] + prior.rewards @ expected @ weights[site]
        expected[:, site] = scores == scores.max() if hard else softmax(scores)
    sweep(lattice, prior, evidence, state, hard=hard)
    np.testing.assert_allclose(state, expected, atol=2e-4)


@pytest.mark.parametrize("neighbours", [6, 26])
@pytest.mark.parametrize("shape", [(3, 3, 150), (40, 2, 1)])
def test_long_and_short_rows_with_gaps_are_swept_alike(neighbours, shape):
    generator = np.random.default_rng(0)
    lattice = Lattice(generator.random(shape) < 0.99, Grid(shape, np.diag([*SPACING, 1])))
    prior = field(neighbours)[1]
    evidence, state = generator.random((2, 5, len(lattice)), np.float32)
    expected = softmax(evidence + prior.rewards @ state @ couplings(lattice, prior), axis=0)
    sweep(lattice, prior, evidence, state, out=evidence)
    np.testing.assert_allclose(evidence, expected, atol=2e-4)


def test_hard_icm_gives_the_m_step_labels_and_the_user_posteriors():
    lattice, prior, evidence, state = field()
    for final in False, True:
        labels, other = state.copy(), state.copy()
        posteriors = SOLVERS["icm"](lattice, prior, evidence.copy(), labels, final)
        found = SOLVERS["hard-icm"](lattice, prior, evidence.copy(), other, final)
        np.testing.assert_array_equal(found, posteriors if final else labels)


@pytest.mark.parametrize("neighbours", [6, 26])
@pytest.mark.parametrize("committed", [False, True])
def test_hcf_always_changes_the_least_stable_site(neighbours, committed):
    lattice, prior, evidence, state = field(neighbours)
    state *= committed
    expected, weights = state.copy(), couplings(lattice, prior)
    while True:
        energies = -(evidence + prior.rewards @ expected @ weights)
        lowest, second = np.sort(energies, axis=0)[:2]
        stability = np.where(
            expected.any(axis=0), lowest - (energies * expected).sum(axis=0), lowest - second
        )
        if stability.min() > -1e-9:
            break
        site = stability.argmin()
        expected[:, site] = energies[:, site] == lowest[site]
    highest_confidence_first(lattice, prior, evidence, state)
    np.testing.assert_array_equal(state, expected)


def test_hcf_commits_every_site_when_all_classes_tie():
    lattice, prior, evidence, state = field()
    state[:] = 0
    highest_confidence_first(lattice, prior, evidence * 0, state)
    assert (state.sum(axis=0) == 1).all()


@pytest.mark.parametrize("name", ["icm", "ml-icm", "hcf"])
def test_a_hard_solver_ends_in_a_local_maximum_with_its_posteriors(name):
    lattice, prior, evidence, state = field()
    posteriors = SOLVERS[name](lattice, prior, evidence.copy(), state, True)
    scores = evidence + prior.rewards @ state @ couplings(lattice, prior)
    np.testing.assert_array_equal(state, one_hot(scores.argmax(axis=0)))
    np.testing.assert_allclose(posteriors, softmax(scores, axis=0), atol=2e-4)


def test_ml_icm_takes_the_neighbours_classes_from_their_evidence_alone():
    lattice, prior, evidence, state = field()
    scores = evidence + prior.rewards @ one_hot(evidence.argmax(axis=0)) @ couplings(lattice, prior)
    posteriors = SOLVERS["ml-icm"](lattice, prior, evidence, state, False)
    np.testing.assert_allclose(posteriors, softmax(scores, axis=0), atol=2e-4)


@pytest.mark.parametrize("name", ["mean-field", "icm"])
def test_threads_do_not_change_the_bits(name):
    results = []
    for threads in 1, 3:
        lattice, prior, evidence, state = field(26, shape=(30, 30, 30))
        with use_threads(threads):
            results.append(SOLVERS[name](lattice, prior, evidence, state, True))
    np.testing.assert_array_equal(*results)
