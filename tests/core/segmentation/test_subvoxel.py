"""Van Leemput et al. (2003): each equation against its plain statement, and the models end to end."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import papers
from benchmarks import subvoxel as paper
from benchmarks._scores import brainweb_fractions, fraction_errors, load
from nipype_tissue.core.numerics.threads import use_threads
from nipype_tissue.core.partial_volume import estimate_fractions
from nipype_tissue.core.segmentation import fit_tissues
from nipype_tissue.core.segmentation._metropolis import SubvoxelChain
from nipype_tissue.core.segmentation._monte_carlo import maximise_pseudo_likelihood
from nipype_tissue.core.segmentation._schedule import Schedule
from nipype_tissue.core.segmentation._subvoxels import Subdivision, subvoxel_counts
from nipype_tissue.core.segmentation.classes import compositions
from nipype_tissue.core.segmentation.lattice import Lattice
from nipype_tissue.core.segmentation.models.subvoxel import class_moments, update_tissues
from nipype_tissue.core.volume import Grid, Volume
from nipype_tissue.errors import InputError
from nipype_tissue.methods import MOST_SUBVOXELS, get_method
from tests.phantoms import phantom

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SMALL = {"shape": (26, 28, 24), "spacing": 1.0}


def segment(name, made, **changes):
    estimate, maps = papers.segment([m.image for m in made], made[0].mask.data, name, **changes)
    return estimate, maps.fractions


def rmse(fractions, made):
    inside = made.fractions.data.sum(axis=0) > 0.99
    return np.sqrt(np.mean((fractions - made.fractions.data)[:, inside] ** 2))


@pytest.mark.parametrize(("axis", "counts"), [(0, (2, 1, 2)), (1, (2, 1, 2)), (2, (1, 1, 3))])
def test_the_chain_samples_the_posterior_of_equation_7(axis, counts):
    """Many separate pairs of voxels, against the sum over all labellings of one pair."""
    pair = np.zeros((2, 2, 2), bool)
    pair[tuple(slice(None) if a == axis else 0 for a in range(3))] = True
    mask = np.tile(np.pad(pair, (0, 1)), (10, 10, 10))
    lattice = Lattice(mask, Grid(mask.shape, np.diag([1.0, 0.8, 1.5, 1])))
    subdivision, beta, costs = Subdivision(counts, (0, 1, 2)), 0.9, np.array([0.2, -0.1, 0])
    shares = compositions(subdivision.classes)
    tables = np.random.default_rng(0).normal(size=(2, len(shares)))
    which = lattice.gather(np.indices(mask.shape)[axis] % 3)

    sides = lattice.spacing / counts
    labellings = [x for x in itertools.product(range(3), repeat=subdivision.size) if len(set(x)) < 3]
    kinds = [np.abs(shares - np.bincount(x, minlength=3) / len(x)).sum(axis=1).argmin() for x in labellings]
    expected = np.zeros_like(tables)
    for (first, a), (second, b) in itertools.product(zip(labellings, kinds, strict=True), repeat=2):
        labels = np.concatenate([np.reshape(first, counts), np.reshape(second, counts)], axis)
        unlike = [np.count_nonzero(np.diff(labels, axis=d)) for d in range(3)]
        energy = beta * (sides.min() / sides) @ unlike + costs[labels].sum()
        expected[[0, 1], [a, b]] += np.exp(tables[0, a] + tables[1, b] - energy)
    expected /= expected.sum(axis=1, keepdims=True)

    chain = SubvoxelChain(lattice, subdivision, np.zeros(len(lattice), int), seed=0)
    evidence = np.array(tables[which].T, np.float32, order="C")
    for sweeps in 80, 300:
        tally = np.zeros_like(evidence)
        for _ in range(sweeps):
            chain.sweep(evidence, beta, costs, tally)
    found = [tally[:, which == voxel].mean(axis=1) / sweeps for voxel in (0, 1)]
    np.testing.assert_allclose(found, expected, atol=0.008)


def test_pseudo_likelihood_recovers_the_field_that_was_sampled():
    mask = np.ones((20, 20, 10), bool)
    lattice = Lattice(mask, Grid(mask.shape, np.diag([1.0, 1, 3, 1])))
    subdivision, costs = Subdivision((2, 2, 3), (0, 1, 2)), np.array([0.06, -0.04, 0])
    chain = SubvoxelChain(lattice, subdivision, np.arange(len(lattice)) % 3, seed=1)
    no_data, tally = np.zeros((2, len(subdivision.classes), len(lattice)), np.float32)
    patterns = 0
    for sweep in range(80):
        chain.sweep(no_data, 0.45, costs, tally)
        if sweep >= 40:
            patterns = patterns + chain.count_patterns(2000)
    beta, found = maximise_pseudo_likelihood(patterns, chain.weights, (0, 1, 2))
    assert beta == pytest.approx(0.45, abs=0.01)
    np.testing.assert_allclose(found, costs, atol=0.015)


def test_the_m_step_is_equations_3_and_4():
    random, size = np.random.default_rng(0), 4
    shares = compositions(Subdivision((1, 2, 2), (0, 1, 2)).classes).astype(float)
    values = random.normal(20, 6, (2, 40)).astype(np.float32)
    posteriors = random.dirichlet(np.ones(len(shares)), 40).T.astype(np.float32)
    mu, roots = random.normal(5, 2, (3, 2)), random.normal(size=(3, 2, 2))
    sigma = roots @ roots.transpose(0, 2, 1) + np.eye(2)

    found = update_tissues(class_moments(values, posteriors), shares, size, size * mu, size * sigma)

    for k in range(3):
        weights, taus, lambdas = [], [], []
        for (t, row), i in itertools.product(zip(shares, posteriors, strict=True), range(40)):
            total = size * np.tensordot(t, sigma, 1)
            weights.append(row[i] * t[k])
            taus.append(mu[k] + sigma[k] @ np.linalg.solve(total, values[:, i] - size * t @ mu))
            lambdas.append((total - sigma[k]) @ np.linalg.solve(total, sigma[k]))
        mean = np.average(taus, axis=0, weights=weights)
        spreads = [lam + np.outer(tau - mean, tau - mean) for tau, lam in zip(taus, lambdas, strict=True)]
        np.testing.assert_allclose(found[0][k], size * mean, rtol=1e-6)
        np.testing.assert_allclose(
            found[1][k], size * np.average(spreads, axis=0, weights=weights), rtol=1e-5
        )


def test_the_schedule_waits_for_a_drift_that_is_smaller_than_the_noise():
    def iterations(drift, patience=200):
        schedule, random = Schedule(patience=patience, averaged=4), np.random.default_rng(0)
        for iteration in range(200):
            schedule.advance(np.array([drift * min(iteration, 60) + random.normal(0, 0.01)]))
            if schedule.finished:
                return iteration

    assert iterations(0) < 30
    assert 60 < iterations(0.012) < 200
    assert iterations(0.012, patience=8) < 50


@pytest.mark.parametrize(
    ("spacing", "counts"),
    [((1, 1, 1), (2, 2, 2)), ((3, 1, 1), (6, 2, 2)), ((2, 2, 2), (2, 2, 2)), ((0.5, 3, 0.5), (1, 6, 1))],
)
def test_subvoxels_are_near_cubes_by_default(spacing, counts):
    assert subvoxel_counts("auto", Grid((9, 9, 9), np.diag([*spacing, 1.0]))) == counts


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.tuples(*[st.floats(0.2, 12)] * 3), st.permutations(range(3)))
def test_counts_fit_any_voxel_and_follow_the_world_axes(spacing, order):
    grid = Grid((9, 9, 9), np.diag([*spacing, 1.0])[:, [*order, 3]] * [-1, 1, 1, 1])
    assert 4 <= np.prod(subvoxel_counts("auto", grid)) <= MOST_SUBVOXELS
    assert subvoxel_counts("1x2x3", grid) == tuple(axis + 1 for axis in order)


@pytest.mark.parametrize("text", ["2x2", "1x1x1", "4x4x4", "0x2x2", "two"])
def test_impossible_counts_are_refused(text):
    with pytest.raises(InputError, match="give auto, or counts"):
        get_method("subvoxel-c", subvoxels=text)


def test_model_c_refuses_to_skip_voxels():
    with pytest.raises(InputError, match="set sampling_mm to 0"):
        segment("subvoxel-c", [phantom(**SMALL)], sampling_mm=2.0)


def test_model_c_has_the_same_bits_on_any_threads_and_others_with_another_seed():
    made, options = [phantom(**SMALL)], {"samples": 1, "iterations": 3, "bias": True}
    with use_threads(3):
        threaded = segment("subvoxel-c", made, **options)[1]
    assert np.array_equal(threaded, segment("subvoxel-c", made, **options)[1])
    assert not np.array_equal(threaded, segment("subvoxel-c", made, seed=1, **options)[1])


@pytest.mark.parametrize("name", ["subvoxel-b", "subvoxel-c"])
def test_fractions_and_a_bias_field_are_found_together(name):
    made = phantom(noise=4, bias=30, spacing=1.0)
    estimate, fractions = segment(name, [made], samples=2, bias=True, iterations=30)
    inside = made.mask.data
    np.testing.assert_allclose(fractions.sum(axis=0), inside, atol=1e-5)
    assert rmse(fractions, made) < 0.115
    assert np.std(np.log(estimate.fields[0].over_grid() / made.bias.data)[inside]) < 0.015


def test_a_second_channel_helps_on_thick_slices_even_with_a_gap():
    options = {"spacing": 1.0, "slice_thickness": 2, "noise": 3}
    first, second = phantom("T1w", **options), phantom("T2w", seed=1, **options)
    second.image.data[:10] = 0
    alone = segment("subvoxel-c", [first], samples=1, iterations=15)[1]
    estimate, both = segment("subvoxel-c", [first, second], samples=1, iterations=15)
    assert estimate.model.estimates()["subvoxels"] == 16
    assert rmse(both, first) < min(rmse(alone, first), 0.1)


@pytest.mark.parametrize("name", ["subvoxel-a", "subvoxel-b", "subvoxel-c"])
def test_a_missing_tissue_and_a_repeated_channel_give_no_nan(name):
    made = phantom(noise=0, **SMALL)
    labels = np.minimum(made.labels.data, 2)
    images = made.image.with_data(np.stack([made.image.data] * 2))
    method = get_method(name, samples=1, iterations=25)
    estimate = fit_tissues(images, made.mask.data, labels, method, noise=[0, 0])
    fractions = estimate_fractions(estimate.fit).fractions
    np.testing.assert_allclose(fractions.sum(axis=0), made.mask.data, atol=1e-5)
    assert "almost no CSF" in estimate.warnings[0]


def test_table_2_only_the_field_finds_the_volume_of_a_rare_tissue():
    case = paper.TABLES["II"][-1]
    image, fractions = paper.simulate(case, seed=1, pixels=64, sweeps=400)
    a, b, c = (paper.fit(case, image, f"subvoxel-{model}", seed=1) for model in "abc")
    assert all(np.abs(paper.volume_errors(failed, fractions)).max() > 8 for failed in (a, b))
    assert np.abs(paper.volume_errors(c, fractions)).max() < 2
    assert c.model.estimates()["beta"] == pytest.approx(case.beta, abs=0.03)


@pytest.mark.reference
def test_the_field_beats_the_histogram_on_a_slab_of_brainweb(reference_data):
    folder, slab = reference_data / "brainweb", np.s_[:, :, 80:90]
    scan, mask = (load(folder / name)[slab].copy() for name in ("pn3rf20_T1w.nii.gz", "mask.nii.gz"))
    truth, errors = brainweb_fractions(reference_data)[..., 40:45], {}
    for name in "subvoxel-b", "subvoxel-c":
        estimate, maps = papers.segment([Volume(scan, np.eye(4))], mask > 0, name, bias=True)
        assert estimate.converged
        errors[name] = fraction_errors(truth, maps.fractions)[0]
    assert errors["subvoxel-c"] < 0.087 < errors["subvoxel-b"] < 0.108
