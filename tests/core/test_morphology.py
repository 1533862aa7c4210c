import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from nipype_tissue.core.numerics.morphology import dilate, erode, fill_holes, largest_component

sizes = st.sampled_from([0.5, 0.9, 1.0, 2.0, 4.8])


@settings(derandomize=True, max_examples=40, deadline=None)
@given(
    seed=st.integers(0, 99), radius=st.sampled_from([0, 1, 2, 3.3, 7]), spacing=st.tuples(sizes, sizes, sizes)
)
def test_balls_agree_with_the_euclidean_distance(seed, radius, spacing):
    mask = np.random.default_rng(seed).random((9, 12, 14)) < 0.01
    mask[4, 0, 13] = True
    near = ndimage.distance_transform_edt(~mask, spacing) <= radius * 1.0001
    assert np.array_equal(dilate(mask, radius, np.array(spacing)), near)
    assert np.array_equal(erode(~mask, radius, np.array(spacing)), ~near)


def test_the_largest_piece_is_kept_and_only_closed_holes_are_filled():
    solid = np.zeros((10, 10, 10), bool)
    solid[:7, :7, :7] = True
    solid[0, 3, 3] = False
    mask = solid.copy()
    mask[3, 3, 3], mask[7, 7, 7] = False, True
    assert np.array_equal(fill_holes(largest_component(mask)), solid)
    assert not largest_component(np.zeros_like(mask)).any()


@settings(derandomize=True, max_examples=40, deadline=None)
@given(seed=st.integers(0, 999), share=st.floats(0.1, 0.9), shape=st.tuples(*[st.integers(1, 12)] * 3))
def test_pieces_and_holes_agree_with_scipy(seed, share, shape):
    mask = np.random.default_rng(seed).random(shape) < share
    assert np.array_equal(fill_holes(mask), ndimage.binary_fill_holes(mask))
    if mask.any():
        labels, _ = ndimage.label(mask)
        assert np.array_equal(largest_component(mask), labels == np.bincount(labels[mask]).argmax())
