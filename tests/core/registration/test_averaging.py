from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.spatial import ConvexHull, HalfspaceIntersection
from scipy.spatial.transform import Rotation

from nipype_tissue.core.registration import Transform
from nipype_tissue.core.registration.averaging import voxel_means
from nipype_tissue.core.volume import Grid, Volume

NOISE = Volume((np.random.default_rng(0).random((1, 12, 12, 12)) > 0.5).astype(np.float32), np.eye(4))


def faces(affine):
    """The half-spaces of the voxel at index 0."""
    rows = np.linalg.inv(affine)[:3]
    return np.concatenate([rows, -rows]) - [0, 0, 0, 0.5]


def exact_mean(affine):
    """From the volume of the polyhedron that the voxel shares with each one of NOISE."""
    total, reach = 0, np.abs(affine[:3, :3]).sum(axis=1) / 2
    for index in product(
        *(range(round(c - r), round(c + r) + 1) for c, r in zip(affine[:3, 3], reach, strict=True))
    ):
        if NOISE.data[0][index]:
            cube = np.eye(4)
            cube[:3, 3] = index
            sides = np.concatenate([faces(affine), faces(cube)])
            sizes = np.linalg.norm(sides[:, :3], axis=1, keepdims=True)
            ball = linprog(
                [0, 0, 0, -1], np.hstack([sides[:, :3], sizes]), -sides[:, 3], bounds=(None, None)
            ).x
            if ball[3] > 1e-6:
                total += ConvexHull(HalfspaceIntersection(sides, ball[:3]).intersections, "QJ").volume
    return total / abs(np.linalg.det(affine))


@pytest.mark.parametrize("size", [0.5, 1, 2, (1, 1.5, 4)])
@pytest.mark.parametrize(("angles", "error"), [((0, 0, 0), 1e-5), ((45, 0, 0), 0.01), ((20, -35, 10), 0.01)])
def test_the_mean_of_the_sharpest_map_is_that_of_the_exact_overlaps(size, angles, error):
    affine = np.eye(4)
    affine[:3, :3], affine[:3, 3] = (
        Rotation.from_euler("xyz", angles, True).as_matrix() * size,
        (5.3, 5.55, 5.4),
    )
    means = voxel_means(NOISE, Grid((1, 1, 2), affine)).data.ravel()
    assert means == pytest.approx(
        [exact_mean(Grid((1, 1, 2), affine).crop(np.s_[:, :, n:]).affine) for n in (0, 1)], abs=error
    )


def test_a_map_is_zero_beyond_its_voxels_and_keeps_its_volume():
    affine = np.eye(4)
    affine[:3, :3] = Rotation.from_euler("xy", (30, 10), True).as_matrix() * 3
    affine[:3, 3] = 5.5 - affine[:3, :3] @ [5, 5, 5]
    assert voxel_means(NOISE, Grid((11, 11, 11), affine)).data.sum() * 27 == pytest.approx(
        NOISE.data.sum(), 1e-3
    )


def test_a_large_voxel_follows_a_warp_that_bends_within_it():
    affine = np.diag([8.0, 2, 2, 1])
    affine[:3, 3] = 5.5
    field = Volume(np.zeros((3, 12, 1, 1), np.float32), np.eye(4))
    field.data[1, 6:] = 2  # Half of the voxel moves by its width.
    stripe = NOISE.with_data(np.broadcast_to(np.arange(12)[:, None] >= 7, (1, 12, 12, 12)).astype(np.float32))
    grid = Grid((1, 1, 1), affine)
    assert voxel_means(stripe, grid, Transform(grid, stripe.grid, np.eye(4), field)).data == pytest.approx(
        0.5, abs=0.03
    )
