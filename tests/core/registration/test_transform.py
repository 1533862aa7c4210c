import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from nipype_tissue.core.registration.field import determinants, unfold
from tests.warps import brain_points, centred_grid, pose, random_warp

GRID = centred_grid((60, 70, 60), 3.0)


@settings(derandomize=True, max_examples=10, deadline=None)
@given(st.integers(0, 1000), st.floats(0.5, 4), st.floats(-170, 170), st.floats(0.8, 1.25))
def test_a_warp_composed_with_its_inverse_is_the_identity(seed, size, angle, scale):
    forward = random_warp(GRID, GRID, seed, size, pose((angle, 10, 0), (200, -30, 5), (scale, 1, 1.1)))
    back, points = forward.inverse(), brain_points()
    moved = forward.map_points(points)
    for error in (back.map_points(moved) - points, forward.map_points(back.map_points(moved)) - moved):
        assert np.linalg.norm(error, axis=1).mean() < 0.04 * size


def test_the_jacobian_is_the_determinant_of_the_mapping():
    warp = random_warp(GRID, GRID, affine=pose((20, 0, 5), scale=1.2))
    lattice = warp.field.grid
    points = np.indices(lattice.shape).reshape(3, -1).T @ lattice.affine[:3, :3].T + lattice.affine[:3, 3]
    mapped = warp.map_points(points).T.reshape(3, *lattice.shape)
    derivatives = np.array([np.gradient(component, 6.0) for component in mapped])
    expected = np.linalg.det(np.moveaxis(derivatives, (0, 1), (-2, -1)))
    np.testing.assert_allclose(warp.jacobian().data, expected, atol=1e-3)


def test_a_fold_is_smoothed_away_and_the_rest_is_left():
    field = np.zeros((3, 30, 12, 12), np.float32)
    field[0, 5, 5:8, 5:8], field[1, 25] = 4, 0.3
    assert determinants(field).min() < 0
    field = unfold(field)
    assert determinants(field).min() > 0
    assert (field[1, 25] == np.float32(0.3)).all()
