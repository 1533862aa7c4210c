import numpy as np
import pytest

from nipype_tissue.core.morphometry.normalisation import modulate
from nipype_tissue.core.morphometry.normalisation._fields import invert_on, jacobian_on, limit_strain
from nipype_tissue.core.numerics.filters import gaussian
from nipype_tissue.core.registration import Transform
from nipype_tissue.core.volume import Volume, to_world
from tests.warps import centred_grid, pose

NODES = centred_grid((22, 24, 20), (2, 2, 2))
FIXED = centred_grid((44, 48, 40), (1, 1, 1))
MOVING = centred_grid((60, 56, 50), (1, -1.1, 1.2), (20, -10, 5))


def rough_warp(seed, size):
    noise = np.random.default_rng(seed).standard_normal((3, *NODES.shape))
    field = np.stack([gaussian(np.pad(part[4:-4, 4:-4, 4:-4], 4), 1.5) for part in noise])
    return Volume(np.float32(size) * field / np.abs(field).max(), NODES.affine)


def transform_of(field):
    return Transform(FIXED, MOVING, pose((5, -3, 8), (1, 2, -1), (0.9, 1, 0.95)), field)


@pytest.mark.parametrize("seed", range(3))
def test_a_folded_field_becomes_invertible(seed):
    field = rough_warp(seed, 14)
    assert jacobian_on(transform_of(field), FIXED).min() < 0
    forward = transform_of(limit_strain(field))
    back = invert_on(forward, MOVING)
    assert jacobian_on(forward, FIXED).min() > 0.05 and back.jacobian().data.min() > 0
    points = to_world(MOVING.affine, np.argwhere(np.ones(MOVING.shape)))
    errors = np.linalg.norm(forward.map_points(back.map_points(points)) - points, axis=1)
    assert np.percentile(errors, 99) < 0.01 and errors.max() < 0.3


def test_a_gentle_field_is_left_alone():
    field = rough_warp(0, 2)
    np.testing.assert_allclose(limit_strain(field).data, field.data, atol=1e-6)


def test_the_jacobian_is_the_determinant_of_the_slopes():
    transform = transform_of(rough_warp(1, 4))
    points = to_world(FIXED.affine, np.argwhere(np.ones(FIXED.shape)))
    slopes = [transform.map_points(points + d) - transform.map_points(points - d) for d in np.eye(3) / 10]
    plain = np.linalg.det(5 * np.stack(slopes, axis=-1)).reshape(FIXED.shape)
    np.testing.assert_allclose(jacobian_on(transform, FIXED), plain, atol=2e-3)


def test_modulation_keeps_the_volume():
    transform = transform_of(limit_strain(rough_warp(2, 8)))
    radius = np.linalg.norm(np.moveaxis(np.indices(MOVING.shape), 0, -1) - (30, 28, 25), axis=-1)
    tissue = Volume(np.clip(2 - np.abs(radius - 8), 0, 1), MOVING.affine)
    modulated = modulate(tissue.with_data(tissue.data[None]), transform, FIXED)
    assert modulated.sum() * FIXED.voxel_ml == pytest.approx(tissue.data.sum() * MOVING.voxel_ml, rel=0.004)
