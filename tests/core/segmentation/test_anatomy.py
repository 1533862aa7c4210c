"""The whole-head model, on a made-up person: the shipped atlas's likeliest classes, bent a little."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from nipype_tissue.core._threads import use_threads
from nipype_tissue.core.anatomy import _classes as head
from nipype_tissue.core.anatomy._atlas import HeadAtlas, sum_tissues
from nipype_tissue.core.anatomy._evidence import Intensities
from nipype_tissue.core.partial_volume import estimate_fractions
from nipype_tissue.core.registration import Transform
from nipype_tissue.core.segmentation import Priors, fit_tissues, initialise
from nipype_tissue.core.segmentation._densities import mixture_log_density
from nipype_tissue.core.segmentation._lattice import Lattice
from nipype_tissue.core.segmentation._slices import slice_axis, slice_gains
from nipype_tissue.core.volume import Grid, bounding_box
from nipype_tissue.io._fits import read_fit, write_fit
from nipype_tissue.io._head_atlas import read_head_classes
from nipype_tissue.methods import get_method
from tests.phantoms import dice

LEVELS = {
    "T1w": [60, 62, 68, 62, 82, 78, 95, 100, 98, 86, 15, 45, 15, 8, 90, 2],
    "FLAIR": [125, 130, 120, 122, 108, 110, 80, 100, 100, 108, 15, 130, 15, 8, 90, 2],
}


@cache
def person():
    atlas = read_head_classes()
    points = np.indices(atlas.grid.shape, np.float32)
    points += 0.8 * np.sin(points[::-1] / 7)
    classes = ndimage.map_coordinates(atlas.data.argmax(axis=0), points, order=0, mode="nearest")
    return atlas, atlas.with_data(classes).crop(bounding_box(classes < head.BONE, 3))


def truth():
    return np.array([0 if c.tissue is None else c.tissue + 1 for c in head.CLASSES])[person()[1].data]


def scan(contrast):
    clean = ndimage.gaussian_filter(np.array(LEVELS[contrast], np.float32)[person()[1].data], 0.4)
    return np.abs(clean + np.random.default_rng(0).normal(0, 2, clean.shape)).astype(np.float32)


def segment(image, mask=None, **changes):
    atlas, classes = person()
    images, mask = classes.with_data(image[None]), truth() > 0 if mask is None else mask
    tissues = atlas.with_data(sum_tissues(atlas.data) / np.float32(255))
    priors = Priors(tissues, atlas=HeadAtlas(atlas, Transform(classes.grid, atlas.grid, np.eye(4))))
    start = initialise(images, mask, strategy="priors", priors=priors, flatten=True)
    fit = fit_tissues(images, mask, start, get_method("auto", **changes), noise=[2], priors=priors).fit
    return fit, estimate_fractions(fit)


@cache
def healthy(contrast):
    return segment(scan(contrast))


def share(maps, number, label):
    return np.mean(maps.labels[person()[1].data == number] == label)


@pytest.mark.parametrize(("contrast", "floor"), [("T1w", 0.95), ("FLAIR", 0.88)])
def test_structures_keep_their_tissue_whatever_they_look_like(contrast, floor):
    maps = healthy(contrast)[1]
    assert min(dice(maps.labels == label, truth() == label) for label in (1, 2)) > floor
    assert min(share(maps, number, 1) for number in head.NUCLEI) > 0.7
    assert share(maps, head.BRAINSTEM, 2) > 0.85
    assert maps.lesions.sum() * person()[1].grid.voxel_ml < 1.5


def test_the_first_guess_knows_a_flairs_cortex_when_much_of_it_is_sulci():
    atlas, classes = person()
    cortex = classes.data == head.CORTEX
    sulci = (truth() == 1) & (np.random.default_rng(0).random(cortex.shape) < 0.6)
    image = np.where(sulci, np.random.default_rng(1).uniform(-20, 110, cortex.shape).clip(15), scan("FLAIR"))
    images, priors = classes.with_data(image[None]), Priors(atlas.with_data(sum_tissues(atlas.data) / 255))
    labels = initialise(images, truth() > 0, strategy="priors", priors=priors)
    assert np.mean(labels[cortex & ~sulci] == 1) > 0.7
    assert np.mean(labels[classes.data == head.WHITE] == 2) > 0.7


def test_without_lookalikes_intensity_decides():
    assert share(segment(scan("T1w"), lookalikes=False)[1], head.PALLIDUM, 2) > 0.8


@pytest.mark.parametrize(("contrast", "level"), [("T1w", 60), ("FLAIR", 165)])
def test_lesions_are_found_and_count_as_wm(contrast, level):
    lesions = ndimage.binary_erosion(person()[1].data == head.WHITE, iterations=4)
    assert 5 < lesions.sum() * person()[1].grid.voxel_ml < 60
    maps = segment(np.where(lesions, np.float32(level), scan(contrast)))[1]
    assert dice(maps.lesions > 0.5, lesions) > 0.85
    assert np.all(maps.lesions <= maps.fractions[1]) and np.all(maps.labels[maps.lesions > 0.5] == 2)
    assert maps.fractions[0].sum() == pytest.approx(healthy(contrast)[1].fractions[0].sum(), rel=0.02)


def test_what_is_darker_than_csf_is_no_lesion():
    cyst = ndimage.binary_erosion(person()[1].data == head.WHITE, iterations=4)
    maps = segment(np.where(cyst, np.float32(3), scan("T1w")))[1]
    assert np.mean(maps.labels[cyst] == 3) > 0.95


def test_dura_and_blank_voxels_in_the_mask_are_no_tissue():
    mask = ndimage.binary_dilation(truth() > 0, iterations=2)
    dura = mask & ~ndimage.binary_dilation(np.isin(truth(), (1, 2)), iterations=2) & (truth() == 0)
    image = np.where(dura, np.float32(60), scan("T1w"))
    image[30:34, 30:34, 25:29] = 0
    fit, maps = segment(image, mask)
    assert np.mean(maps.labels[dura] == 3) > 0.95 and np.all(maps.labels[30:34, 30:34, 25:29] == 3)
    assert fit.means[2, 0] == pytest.approx(15, abs=4)


def test_any_thread_count_and_a_stored_fit_give_the_same_bits(tmp_path):
    with use_threads(3):
        fit, _ = segment(scan("T1w"))
    maps = estimate_fractions(read_fit(write_fit(tmp_path / "fit.npz", fit)))
    assert np.array_equal(maps.fractions, healthy("T1w")[1].fractions)
    assert np.array_equal(maps.lesions, healthy("T1w")[1].lesions)


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.integers(1, 3), st.floats(0.02, 0.6), st.integers(0, 99))
def test_the_evidence_is_that_of_gaussians_and_their_blends(channels, width, seed):
    random = np.random.default_rng(seed)
    means = np.array([[2.0], [3.0], [0.5]]) + random.uniform(-0.2, 0.2, (3, channels))
    widths, values = np.full(channels, width), random.uniform(0.1, 3.5, (channels, 300))
    shift = random.uniform(-0.1, 0.1, 300)
    evidence, model = np.zeros((8, 300), np.float32), Intensities(means, np.ones(channels), widths)
    shares = model.weigh(values + shift, means[..., None] + shift, evidence)
    peak = -channels * np.log(width * np.sqrt(2 * np.pi))
    for row, tissue in (0, 2), (2, 0), (4, 1):
        expected = -0.5 * np.square((values - means[tissue, :, None]) / width).sum(axis=0)
        np.testing.assert_allclose(evidence[row], expected, rtol=1e-3, atol=1e-2)
    for number, (first, second) in enumerate([(0, 2), (0, 1), (1, 2)]):
        density, part = mixture_log_density(values, means[first], means[second], np.diag(widths**2))
        np.testing.assert_allclose(evidence[2 * number + 1] + peak, density, rtol=1e-3, atol=0.03)
        np.testing.assert_allclose(shares[number], part, atol=0.02)


def test_a_gap_in_one_channel_leaves_the_other_to_decide():
    means, values = np.array([[2.0, 5], [3, 4], [0.5, 1]]), np.array([[2.4, 0.7], [np.nan, np.nan]])
    found = []
    for count in 1, 2:
        evidence = np.zeros((8, 2), np.float32)
        model = Intensities(means[:, :count], np.ones(count), np.full(count, 0.1))
        shares = model.weigh(values[:count], np.repeat(means[:, :count, None], 2, axis=2), evidence)
        found.append(np.vstack([evidence[:7], shares]))
    np.testing.assert_allclose(*found, rtol=1e-5)


def test_alternating_slices_are_measured_and_a_slow_change_is_not():
    grid = Grid((24, 60, 60), np.diag([5.0, 2, 2, 1]))
    assert slice_axis(grid.spacing) == 0 and slice_axis(np.array([1.2, 1, 1])) is None
    lattice, slices = Lattice(np.ones(grid.shape, bool), grid), np.arange(24)[:, None, None]
    white = np.random.default_rng(0).random(len(lattice)) < 0.5
    gains = np.broadcast_to(0.04 * (-1.0) ** slices, grid.shape)
    values = np.where(white, 100, 80) * lattice.gather(np.exp(gains + 0.005 * slices))
    expected = np.array([~white, white, 0 * white], np.float32)
    found = slice_gains(values.astype(np.float32), expected, lattice, 0)
    np.testing.assert_allclose(found[3:-3].mean(axis=(1, 2)), gains[3:-3, 0, 0], atol=0.004)
