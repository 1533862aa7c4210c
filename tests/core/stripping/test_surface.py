import numpy as np
from scipy import ndimage

from nipype_tissue.core.stripping._sampling import profiles
from nipype_tissue.core.stripping._surface import _DISCOUNT, _TEMPERATURE, Surface
from nipype_tissue.core.volume import Volume

RADII = np.linalg.norm(np.indices((40, 40, 40), np.float32) - 19.3, axis=0)


def test_a_sphere_moves_along_its_normals():
    sphere = Surface.from_field(RADII - 11)
    assert np.allclose(np.linalg.norm(sphere.points - 19.3, axis=1), 11, atol=0.02)
    assert np.allclose(sphere.normals, (sphere.points - 19.3) / 11, atol=0.02)
    moved = sphere.moved(np.full(len(sphere.points), 2.5), reach=6)
    near = np.abs(RADII - 11) < 5
    assert np.abs(moved - (RADII - 13.5))[near].max() < 0.2


def test_best_heights_agree_with_a_plain_statement():
    sphere = Surface.from_field(RADII - 4)
    heights = np.arange(9.0)
    costs = np.random.default_rng(0).random((len(sphere.points), 9))
    steps = heights[:, None] - heights
    moves = np.where(np.abs(steps) <= 3, 0.05 * steps**2, np.inf)
    totals = costs
    for _ in range(4):
        messages = (totals[:, None, :] + moves).min(axis=2)
        totals = costs + _DISCOUNT * np.array([messages[n[n >= 0]].mean(axis=0) for n in sphere.neighbours])
    weights = np.exp(-totals / _TEMPERATURE)
    assert np.allclose(
        sphere.best_heights(costs, heights, 0.05, 4), weights @ heights / weights.sum(1), atol=1e-3
    )


def test_neighbours_outvote_one_point():
    sphere = Surface.from_field(RADII - 8)
    heights = np.arange(12.0)
    wanted = np.full(len(sphere.points), 3)
    wanted[0] = 10
    found = sphere.best_heights(1.0 * (heights != wanted[:, None]), heights, 0.1, 10)
    assert np.abs(found - 3).max() < 0.3


def test_profiles_are_trilinear_in_the_world_and_unknown_outside():
    rng = np.random.default_rng(1)
    affine = np.array([[0, 2, 0.3, 5], [-1, 0, 0, 0], [0, 0.2, 3, -4], [0, 0, 0, 1]])
    volume = Volume(rng.random((12, 11, 10), np.float32), affine)
    start, step = rng.uniform(3, 6, (20, 3)), rng.uniform(-1, 1, (20, 3))
    step[:, 0] = 1
    found = profiles(
        volume, start @ affine[:3, :3].T + affine[:3, 3], step @ affine[:3, :3].T, np.array([2, 50])
    )
    assert np.allclose(
        found[:, 0], ndimage.map_coordinates(volume.data, (start + 2 * step).T, order=1), atol=1e-4
    )
    assert np.isnan(found[:, 1]).all()
