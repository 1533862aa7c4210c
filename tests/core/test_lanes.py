"""The vector operations against NumPy, and their bounds checks."""

import numba
import numpy as np
import pytest

from nipype_tissue.core.numerics import lanes

VALUES = np.random.default_rng(0).normal(0, 3, 21).astype(np.float32)


def checked(function):
    return numba.njit(boundscheck=True)(function)


def test_arithmetic_and_shuffles():
    @checked
    def run(values, out):
        a, b = lanes.load(values, 1), lanes.load(values, 9)
        lanes.store(out, 0, (2 - a) * b / 3 + lanes.counting(4))
        lanes.store(out, 8, lanes.if_less(a, b, lanes.floor(a), lanes.absolute(b)))
        lanes.store(out, 16, lanes.if_equal(a, values[3], lanes.summed(b), 0))
        first, second = lanes.interleave(a, b)
        lanes.store(out, 24, second)
        lanes.store(out, 32, lanes.deinterleave(first, second)[1])

    out, a, b = np.zeros((5, 8), np.float32), VALUES[1:9], VALUES[9:17]
    run(VALUES, out)
    expected = [
        (2 - a) * b / 3 + np.arange(4, 12),
        np.where(a < b, np.floor(a), np.abs(b)),
        np.where(a == VALUES[3], b.sum(), 0),
        np.stack([a, b], axis=1).ravel()[8:],
        b,
    ]
    np.testing.assert_allclose(out, expected, atol=1e-5)


def test_the_end_of_a_row_stays_within_both_arrays():
    @checked
    def copy(values, count, out):
        for at in range(0, count, lanes.WIDTH):
            lanes.store_first(out, at, lanes.load_safely(values, at), count - at)

    for count in range(len(VALUES) + 1):
        out = np.zeros_like(VALUES)
        copy(VALUES, count, out)
        np.testing.assert_array_equal(out, VALUES * (np.arange(len(VALUES)) < count))


def test_a_safe_load_repeats_the_last_value_and_is_checked_at_the_start():
    @checked
    def read(values, at, out):
        lanes.store(out, 0, lanes.load_safely(values, at))

    out = np.zeros(8, np.float32)
    for at in range(6):
        read(VALUES[:3], at, out)
        np.testing.assert_array_equal(out, VALUES[np.minimum(at + np.arange(8), 2)])
    with pytest.raises(IndexError):
        read(VALUES[:3], -1, out)


def test_pairs_are_gathered_and_their_bounds_checked():
    @checked
    def gather(values, offset, cells, out):
        firsts, seconds = lanes.gather_pairs(values, offset, cells, 0)
        lanes.store(out, 0, firsts)
        lanes.store(out, 8, seconds)

    cells, out = np.array([5, 0, 17, 3, 3, 9, 12, 1], np.uint32), np.zeros((2, 8), np.float32)
    gather(VALUES, 2, cells, out)
    np.testing.assert_array_equal(out, [VALUES[cells + 2], VALUES[cells + 3]])
    with pytest.raises(IndexError):
        gather(VALUES, 3, cells, out)


@pytest.mark.parametrize("dtype", [np.float32, np.uint8, bool])
def test_a_flat_view_shares_the_values_and_keeps_them_alive(dtype):
    stack = np.random.default_rng(0).integers(0, 2, (3, 4, 5)).astype(dtype)
    view = checked(lambda array: lanes.flattened(array[1]))(stack)
    assert np.shares_memory(view, stack) and np.array_equal(view, stack[1].ravel())
    assert np.array_equal(checked(lambda array: lanes.flattened(array.copy()))(stack), stack.ravel())
    with pytest.raises(numba.TypingError):
        checked(lambda array: lanes.flattened(array[:, 1]))(stack)
