"""Heads, poses and warps with known answers, for the tests of registration."""

from functools import cache

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from nipype_tissue.core.registration import Transform, resample
from nipype_tissue.core.volume import Grid, Volume
from nipype_tissue.data import template_path
from nipype_tissue.io.images.scans import read_map


@cache
def template(name="T1w"):
    """A map of the shipped template, at 2 mm."""
    image = read_map(template_path(f"2mm_{name}"))
    return Volume(image.data, image.affine)


def pose(degrees=(0, 0, 0), shift=(0, 0, 0), scale=1.0):
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.from_rotvec(degrees, degrees=True).as_matrix() * scale
    matrix[:3, 3] = shift
    return matrix


def centred_grid(shape, spacing, degrees=(0, 0, 0), centre=(0, -18, 10)):
    """A negative spacing flips its axis."""
    affine = pose(degrees, scale=np.array(spacing))
    affine[:3, 3] = centre - affine[:3, :3] @ (np.array(shape) - 1) / 2
    return Grid(shape, affine)


def random_warp(fixed, moving, seed=0, size=3.0, affine=None):
    """A smooth transform whose displacement has components of about ``size`` mm."""
    lattice = centred_grid((44, 48, 44), 6.0)
    noise = np.random.default_rng(seed).normal(size=(3, *lattice.shape))
    field = ndimage.gaussian_filter(noise, (0, 4, 4, 4), mode="wrap")
    field = Volume((field * size / field.std()).astype(np.float32), lattice.affine)
    return Transform(fixed, moving, np.eye(4) if affine is None else affine, field)


@cache
def warped_head():
    """The template under a known warp, on an oblique and flipped 3 mm grid."""
    grid = centred_grid((62, 74, 62), (-3, 3, 3), (8, 0, 5))
    truth = random_warp(grid, template().grid, affine=pose((4, 0, -3), (2, -3, 1), 1.05))
    return resample(template(), grid, truth), truth


def brain_points():
    mask = template("brain_mask")
    return np.argwhere(mask.data > 0)[::97] @ mask.affine[:3, :3].T + mask.affine[:3, 3]


def mean_error(found, truth, points=None):
    points = brain_points() if points is None else points
    return np.linalg.norm(found.map_points(points) - truth.map_points(points), axis=1).mean()
