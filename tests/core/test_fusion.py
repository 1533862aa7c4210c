"""Label fusion against plain statements of its equations."""

import itertools
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from nipype_tissue.core.fusion import (
    AtlasFit,
    WarpedAtlas,
    frame_target,
    fuse_labels,
    match_intensities,
    mutual_information,
    tiles,
    vote_masks,
)
from nipype_tissue.core.fusion._kernels import SLACK, best_offsets, joint_votes, tally
from nipype_tissue.core.fusion._run_off import run_off
from nipype_tissue.core.fusion.alignment import atlas_brain
from nipype_tissue.core.fusion.protocol import follow_atlases
from nipype_tissue.core.numerics.threads import use_threads
from nipype_tissue.core.registration import Transform
from nipype_tissue.core.volume import Grid, Volume, bounding_box
from nipype_tissue.errors import InputError
from nipype_tissue.methods import Fusion
from tests.phantoms import phantom

FUSIONS = ["vote", "patch", "joint"]


def steps(*reach):
    return np.array(list(itertools.product(*(range(-r, r + 1) for r in reach))))


def random_atlases(shape, count, values, seed=0):
    rng = np.random.default_rng(seed)
    target, *images = rng.uniform(1, 2, (count + 1, *shape)).astype(np.float32)
    return target, list(map(WarpedAtlas, images, rng.choice(values, (count, *shape)).astype(np.int32)))


@pytest.fixture(scope="module")
def misaligned():
    """A target, its labels, and five atlases that are each a voxel or so off."""
    made = phantom(noise=2)
    frame = frame_target(made.image, np.ones(made.mask.data.shape, bool))
    rng, atlases = np.random.default_rng(0), []
    for seed in range(1, 6):
        shifts = ndimage.gaussian_filter(rng.normal(size=(3, *frame.grid.shape)), (0, 5, 5, 5))
        where = np.indices(frame.grid.shape) + 0.9 * shifts / shifts.std()
        image = ndimage.map_coordinates(
            phantom(noise=2, seed=seed).image.data, where, order=1, mode="nearest"
        )
        labels = ndimage.map_coordinates(made.labels.data, where, order=0)
        atlases.append(WarpedAtlas(match_intensities(image, frame), labels))
    return frame, made.labels.data, atlases


def test_vote_is_the_commonest_label_and_a_tie_goes_to_the_first_atlas():
    target, atlases = random_atlases((5, 40, 6), 4, [-7, 0, 2035, 2**30 + 1])
    fused = fuse_labels(Volume(target, np.eye(4)), atlases, Fusion(fusion="vote"))
    stack = np.stack([atlas.labels for atlas in atlases])
    counts = (stack[:, None] == stack).sum(axis=1)
    np.testing.assert_array_equal(fused.labels, np.take_along_axis(stack, counts.argmax(axis=0)[None], 0)[0])
    np.testing.assert_allclose(fused.confidence, counts.max(axis=0) / 4, atol=1e-3)


@pytest.mark.parametrize(("spacing", "reach", "search"), [((1, 1, 1), 2, 1), ((3, 1, 1), 1, 0)])
def test_patch_fusion_is_equations_12_to_14(spacing, reach, search):
    target, atlases = random_atlases((7, 36, 8), 2, [1, 2, 2035])
    fusion = Fusion(fusion="patch", patch_size=5, search_size=3, sigma1=0.15, sigma2=1.5)
    fused = fuse_labels(Volume(target, np.diag([*spacing, 1.0])), atlases, fusion, shares_of=[1, 2, 2035])

    inner, expected = (slice(4, -4),) * 3, np.zeros((3, *target.shape))
    for atlas, step in itertools.product(atlases, steps(search, 1, 1)):
        image, labels = (np.roll(np.pad(a, 4, "edge"), -step, (0, 1, 2)) for a in (atlas.image, atlas.labels))
        squares = np.square(np.pad(target, 4, "edge") - image, dtype=float)
        distance = ndimage.uniform_filter(squares, (2 * reach + 1, 5, 5))[inner]
        weight = np.exp(-distance / (2 * 0.15**2)) * np.exp(-np.sum((step * spacing) ** 2) / (2 * 1.5**2))
        expected += weight * (labels[inner] == np.reshape([1, 2, 2035], (3, 1, 1, 1)))
    np.testing.assert_allclose(fused.shares, expected / expected.sum(axis=0), atol=2e-4)


def test_the_search_finds_the_patch_with_the_least_squared_difference():
    target, (atlas,) = random_atlases((10, 12, 11), 1, [0])
    moves, wanted = steps(1, 1, 1), np.zeros(target.shape, bool)
    wanted[3:-3:2, 3:-3, 3:-3] = np.random.default_rng(0).random(wanted[3:-3:2, 3:-3, 3:-3].shape) < 0.6
    centres, best = np.flatnonzero(wanted), np.zeros(wanted.sum(), np.int32)
    offsets = moves @ [12 * 11, 11, 1]
    flat = (np.pad(image.ravel(), (0, SLACK)) for image in (target, atlas.image))
    best_offsets(*flat, np.array(target.shape), np.array([2, 1, 2]), centres, offsets, best)
    squares = [np.square(target - np.roll(atlas.image, -move, (0, 1, 2)), dtype=float) for move in moves]
    expected = offsets[ndimage.uniform_filter(squares, (1, 5, 3, 5)).argmin(axis=0)]
    np.testing.assert_array_equal(best, expected[wanted])


def test_joint_weights_minimise_the_expected_error():
    rng = np.random.default_rng(1)
    target, images = rng.random(60, np.float32), rng.random((4, 60), np.float32)
    labels = rng.integers(3, size=(4, 60)).astype(np.uint16)
    centres, patch = np.array([20, 24]), np.arange(-5, 6)
    matches, scores = rng.integers(-3, 4, (4, 2)).astype(np.int32), np.zeros((3, 60), np.float32)
    joint_votes(target, images, labels, centres, matches, patch, 0.001, 0.5, scores)

    expected = np.zeros((3, 60))
    for centre, moves in zip(centres, matches.T, strict=True):
        found = centre + moves[:, None] + patch
        errors = np.abs(np.take_along_axis(images, found, 1) - target[centre + patch])
        matrix = (errors @ errors.T / len(patch)) ** 2
        weights = np.linalg.solve(matrix + (0.001 + 0.5 * np.diag(matrix).min()) * np.eye(4), np.ones(4))
        for weight, votes in zip(weights / weights.sum(), np.take_along_axis(labels, found, 1), strict=True):
            expected[votes, centre + patch] += weight
    np.testing.assert_allclose(scores, expected, atol=1e-5)


def test_patches_correct_what_registration_left(misaligned):
    frame, truth, atlases = misaligned
    errors = {
        fusion: np.mean(fuse_labels(frame, atlases, Fusion(fusion=fusion, patch_size=3)).labels != truth)
        for fusion in FUSIONS
    }
    assert max(errors["patch"], errors["joint"]) < 0.7 * errors["vote"]


def test_joint_fusion_is_not_outvoted_by_copies_of_one_bad_atlas(misaligned):
    frame, truth, atlases = misaligned
    chosen = [*[atlases[0]] * 4, WarpedAtlas(frame.data, truth)]
    joint, vote = (fuse_labels(frame, chosen, Fusion(fusion=name)).labels for name in ("joint", "vote"))
    assert np.mean(joint != truth) < 0.1 * np.mean(vote != truth)


@pytest.mark.parametrize("fusion", FUSIONS)
def test_neither_threads_nor_tiles_change_the_result(misaligned, fusion, monkeypatch):
    frame, _, atlases = misaligned
    arguments = frame, atlases[:3], Fusion(fusion=fusion, search_size=3)
    one = fuse_labels(*arguments)
    with use_threads(3):
        np.testing.assert_array_equal(fuse_labels(*arguments).confidence, one.confidence)
    monkeypatch.setattr(tiles, "_SIDE", 64)
    assert np.mean(fuse_labels(*arguments).labels != one.labels) < 1e-3


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.sampled_from(FUSIONS),
    st.tuples(*[st.integers(1, 9)] * 3),
    st.tuples(*[st.sampled_from([0.5, 1.0, 3.0])] * 3),
    st.sampled_from([1, 3, 5, 7]),
    st.sampled_from([1, 3, 5]),
)
def test_every_wanted_voxel_gets_one_of_the_labels(fusion, shape, spacing, patch, search):
    target, atlases = random_atlases(shape, 3, [4, 17, 2035])
    target[target < 1.2] = 0
    options = Fusion(fusion=fusion, patch_size=patch, search_size=search, sigma1=0.001)
    fused = fuse_labels(Volume(target, np.diag([*spacing, 1])), atlases, options, shares_of=[4, 17, 2035])
    np.testing.assert_array_equal(np.isin(fused.labels, [4, 17, 2035]), target > 0)
    np.testing.assert_allclose(fused.shares.sum(axis=0), target > 0, atol=1e-5)
    chosen = fused.labels == np.reshape([4, 17, 2035], (3, 1, 1, 1))
    np.testing.assert_allclose(fused.confidence, (fused.shares * chosen).sum(axis=0), atol=1e-6)


def test_the_tally_keeps_the_highest_positive_scores_in_order():
    scores = np.random.default_rng(0).normal(0.5, 1, (7, 4, 5, 6)).astype(np.float32)
    inner = np.maximum(scores[:, 1:-1, :, 2:-2], 0)
    leaders, votes = np.zeros((3, 2, 5, 2), np.uint16), np.zeros((3, 2, 5, 2), np.float32)
    tally(scores, np.array([1, 0, 2]), leaders, votes, total := np.zeros((2, 5, 2), np.float32))
    np.testing.assert_array_equal(votes, -np.sort(-inner, axis=0)[:3])
    np.testing.assert_array_equal(leaders[votes > 0], np.argsort(-inner, axis=0)[:3][votes > 0])
    np.testing.assert_allclose(total, inner.sum(axis=0), rtol=1e-6)


def test_intensity_settles_a_close_vote_even_under_a_strong_bias():
    made, rng = phantom(bias=80), np.random.default_rng(0)
    frame = frame_target(made.image, made.mask.data)
    truth = made.labels.data[bounding_box(made.mask.data, 1)][frame.data > 0]
    candidates, votes = np.stack([truth, truth % 3 + 1]), np.repeat(np.float32([[1], [0]]), len(truth), 1)
    close = rng.random(len(truth)) < 0.1
    candidates[:, close], votes[:, close] = candidates[::-1, close], [[0.52], [0.48]]
    winners = run_off(frame, candidates, votes)
    assert not winners[~close].any()
    assert winners[close].mean() > 0.9


def test_memory_does_not_grow_as_labels_times_voxels():
    shape = (128, 128, 32)
    blocks = np.arange(256).reshape(16, 16, 1).repeat(8, 0).repeat(8, 1).repeat(32, 2)
    target = Volume(np.ones(shape, np.float32), np.eye(4))
    tracemalloc.start()
    fused = fuse_labels(target, [WarpedAtlas(target.data, blocks)], Fusion(fusion="vote"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(fused.labels, blocks)
    assert peak < 256 * target.data.nbytes / 20


@pytest.mark.parametrize("bad", [{"patch_size": 4}, {"search_size": 99}, {"sigma1": 0}, {"fusion": "mean"}])
def test_impossible_parameters_are_refused(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        Fusion(**bad)


def test_mutual_information_of_known_cases():
    first, second = np.indices((4, 4), dtype=np.float32).reshape(2, -1)
    assert mutual_information(first, 3 - first) == pytest.approx(2)
    assert mutual_information(first, first // 2) == pytest.approx(1)
    assert mutual_information(first, second) == pytest.approx(0)


def test_another_scanner_is_brought_to_the_targets_intensities():
    made = phantom(noise=0)
    frame = frame_target(made.image, made.mask.data)
    shading = np.linspace(0.7, 1.4, frame.grid.shape[0], dtype=np.float32)[:, None, None]
    matched = match_intensities(500 * frame.data**1.3 * shading, frame)
    assert frame.data[frame.data > 0].std() == pytest.approx(1, abs=1e-3)
    assert np.abs(matched - frame.data)[frame.data > 0].mean() < 0.12


def test_a_thick_slice_is_the_mean_of_the_thin_ones():
    thin = Volume(np.random.default_rng(0).random((9, 4, 4), np.float32), np.eye(4))
    thick = Grid((3, 4, 4), np.array([[3, 0, 0, 1], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1.0]]))
    warped = AtlasFit(Transform(thick, thin.grid, np.eye(4)), 1).warp_image(thin, thick)
    np.testing.assert_allclose(warped.data, thin.data.reshape(3, 3, 4, 4).mean(axis=1), atol=1e-5)


def test_masks_are_voted_into_one_solid_piece():
    masks = np.zeros((3, 12, 12, 12), np.float32)
    masks[0, 2:8, 2:8, 2:8] = masks[1, 2:9, 2:8, 2:8] = masks[2, 2:10, 2:8, 2:8] = 1
    expected = masks[1] > 0
    masks[:, 5, 5, 5], masks[:, 11, 11, 11] = 0, 1
    np.testing.assert_array_equal(vote_masks(masks), expected)


def test_only_labels_of_a_whole_brain_imply_a_mask():
    made = phantom()
    size = made.mask.data.sum() * made.mask.grid.voxel_ml
    tissue = made.labels.with_data(made.labels.data * (made.labels.data < 3))
    assert atlas_brain(tissue, size)[tissue.data > 0].all()
    tissue.data[20:] = 0
    assert atlas_brain(tissue, size) is None


def test_fractions_change_only_where_the_atlases_overrule_them_and_only_just():
    rng = np.random.default_rng(0)
    measured = rng.dirichlet([0.3] * 3, 2000).T.astype(np.float32)
    shares = np.eye(4, 3, dtype=np.float32)[(votes := rng.integers(4, size=2000))].T
    labels, fractions = follow_atlases(measured, shares)
    np.testing.assert_array_equal(labels - 1, np.where(votes == 3, measured.argmax(axis=0), votes))
    np.testing.assert_array_equal(labels - 1, fractions.argmax(axis=0))
    np.testing.assert_allclose(fractions.sum(axis=0), 1, atol=1e-6)
    kept = labels - 1 == measured.argmax(axis=0)
    np.testing.assert_array_equal(fractions[:, kept], measured[:, kept])
    assert fractions.min() >= 0
    assert fractions[:, ~kept].max() < 0.51
