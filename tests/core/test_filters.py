import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from nipype_tissue.core.numerics.filters import gaussian
from nipype_tissue.core.volume import Grid, Volume, bounding_box


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.tuples(*[st.integers(1, 12)] * 3), st.tuples(*[st.floats(0.3, 4)] * 3))
def test_gaussian_is_scipys(shape, sigma):
    data = np.random.default_rng(0).random(shape)
    expected = ndimage.gaussian_filter(data, sigma, mode="nearest", truncate=3)
    np.testing.assert_allclose(gaussian(data, sigma), expected, atol=1e-5)


def test_a_crop_stays_where_it_was_in_the_world():
    affine = np.array([[0, 2, 0, 5], [-1, 0, 0, 7], [0, 0, 3, -4], [0, 0, 0, 1.0]])
    mask = np.zeros((6, 7, 8), bool)
    mask[1:3, 4:7, 2] = True
    box = bounding_box(mask, 1)
    assert box == np.s_[0:4, 3:7, 1:4]
    np.testing.assert_allclose(Volume(mask, affine).crop(box).affine @ [1, 1, 1, 1], affine @ [1, 4, 2, 1])
    assert Grid(mask.shape, affine).voxel_ml == pytest.approx(0.006)
