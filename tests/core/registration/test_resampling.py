import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from nipype_tissue.core.registration import resample
from nipype_tissue.core.registration._interpolation import interpolate
from nipype_tissue.core.registration.resampling import resample_slices
from nipype_tissue.core.volume import Grid, Volume
from tests.warps import centred_grid, pose, random_warp

SOURCE = centred_grid((14, 17, 12), (5, -4, 6), (10, 20, 0))
TARGET = centred_grid((15, 13, 19), (-6, 6, 5), (0, -15, 30))
WARP = random_warp(TARGET, SOURCE, affine=pose((5, 0, 9), (3, 1, -2), 1.1))


def plain_resample(data, order):
    points = np.indices(TARGET.shape).reshape(3, -1).T @ TARGET.affine[:3, :3].T + TARGET.affine[:3, 3]

    def indices(affine, points):
        return np.linalg.solve(affine[:3, :3], (points - affine[:3, 3]).T)

    at = indices(WARP.field.affine, points)
    points = points + np.transpose([ndimage.map_coordinates(c, at, order=1) for c in WARP.field.data])
    at = indices(SOURCE.affine, points @ WARP.affine[:3, :3].T + WARP.affine[:3, 3])
    inside = ((at.T >= -0.5) & (np.array(SOURCE.shape) - 0.5 > at.T)).all(axis=1)
    assert 0.1 < inside.mean() < 0.9
    return (ndimage.map_coordinates(data, at, order=order, mode="nearest") * inside).reshape(TARGET.shape)


@pytest.mark.parametrize(("interpolation", "order"), [("linear", 1), ("nearest", 0)])
def test_a_stack_agrees_with_scipy(interpolation, order):
    data = np.random.default_rng(0).random((2, *SOURCE.shape))
    found = resample(Volume(data, SOURCE.affine), TARGET, WARP, interpolation=interpolation)
    np.testing.assert_allclose(found.data, [plain_resample(channel, order) for channel in data], atol=1e-4)


@pytest.mark.parametrize("values", [(0, 3, 2035), (7, 2**24 + 1, 2**31 - 1)])
def test_labels_go_to_the_largest_interpolated_indicator(values):
    labels = np.random.default_rng(0).choice(np.array(values, np.int32), SOURCE.shape)
    shares = np.array([plain_resample((labels == value).astype(float), 1) for value in values])
    found = resample(Volume(labels, SOURCE.affine), TARGET, WARP, interpolation="label").data
    assert found.dtype == np.int32
    np.testing.assert_array_equal(found, np.array(values)[shares.argmax(axis=0)] * shares.any(axis=0))


@pytest.mark.parametrize("shape", [(1, 4, 5), (4, 1, 1), (2, 2, 2)])
def test_a_thin_volume_comes_back_unchanged(shape):
    volume = Volume(np.random.default_rng(0).random(shape, np.float32), pose((10, 0, 0)))
    np.testing.assert_allclose(resample(volume, volume.grid).data, volume.data, atol=1e-6)


@pytest.mark.parametrize("extend", [False, True])
@pytest.mark.parametrize("steps", [(0.4, 0.7, 0.3), (1, 1, 1), (2.2, -0.9, 1.6)])
def test_a_grid_with_the_same_axes_agrees_with_scipy(steps, extend):
    data, to_source = np.random.default_rng(0).random((2, *SOURCE.shape)), np.diag([*steps, 1.0])
    to_source[:3, 3] = -1.25, 9.13, -2.04
    grid = Grid((19, 15, 22), SOURCE.affine @ to_source)
    at = np.indices(grid.shape).T * steps + to_source[:3, 3]
    inside = extend | ((at >= -0.5) & (at < np.array(SOURCE.shape) - 0.5)).all(axis=-1).T
    expected = [ndimage.map_coordinates(channel, at.T, order=1, mode="nearest") * inside for channel in data]
    found = resample(Volume(data, SOURCE.affine), grid, extend=extend)
    np.testing.assert_allclose(found.data, expected, atol=1e-5)


def test_extend_repeats_the_edge():
    ones = Volume(np.ones(SOURCE.shape), SOURCE.affine)
    assert resample(ones, TARGET).data.min() == 0
    assert resample(ones, TARGET, extend=True).data.min() == 1


def test_a_thick_slice_is_the_mean_of_the_thin_ones_in_it():
    data = np.random.default_rng(0).random((2, 4, 9, 5))
    thick = np.diag([1.0, 3, 1, 1])
    thick[1, 3] = 1
    found = resample_slices(Volume(data, np.eye(4)), Grid((4, 3, 5), thick))
    np.testing.assert_allclose(found.data, data.reshape(2, 4, 3, 3, 5).mean(axis=3), atol=1e-6)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 999), st.sampled_from([0, 1e-3, 0.05, 1]), st.sampled_from([1, -1, 0.4, 0]))
def test_long_rows_that_enter_and_leave_the_source_agree_with_scipy(seed, skew, step):
    random = np.random.default_rng(seed)
    data, matrix = random.random((7, 6, 50), np.float32), np.diag([1.0, 1, step, 1])
    matrix[:3] += skew * random.standard_normal((3, 4))
    matrix[1, 0] += 1e-3  # Or the axes may run alike, which another kernel does.
    matrix[2, 3] += random.integers(-9, 60)
    expected = ndimage.affine_transform(data, matrix, output_shape=(8, 7, 67), order=1, mode="nearest")
    np.testing.assert_allclose(interpolate(data[None], matrix, expected.shape)[0], expected, atol=1e-4)
