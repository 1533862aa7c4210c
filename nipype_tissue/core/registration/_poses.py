"""Rigid poses from which the search for a head starts."""

import numpy as np

from ..volume import Array

_TURNS = 350
_CROWN_MM = 100
_LATTICE_MM = 32
_MOST_LATTICE_POINTS = 120

GENERATORS = np.array([np.cross(axis, np.eye(3)).T for axis in np.eye(3)])
"""The derivatives of a rotation about x, y and z."""


def rotations(vectors: Array) -> Array:
    """Rotation matrices (n, 3, 3) from rotation vectors (n, 3), by Rodrigues' formula."""
    cross = np.tensordot(vectors, GENERATORS, 1)
    turns = np.linalg.norm(vectors, axis=1)[:, None, None] / np.pi
    return np.eye(3) + np.sinc(turns) * cross + 0.5 * np.sinc(turns / 2) ** 2 * cross @ cross


def starting_poses(source: Array, target: Array, attempt: int) -> Array:
    """Matrices (n, 4, 4) that might put one cloud of foreground points (n, 3) on another.

    First comes the headers' own alignment. Then the centroids are matched at the usual tilts, and
    the crowns, which no neck can move, at rotations of every kind. Last, the upright source
    is put all over the target, for a background too noisy to tell from the head. Each
    further ``attempt`` takes more rotations, and shifts that lattice.
    """
    upright = rotations(np.radians([(pitch, 0, 0) for pitch in (0, 15, -15, 30, -30)]))
    turns = [
        *upright,
        *rotations(np.radians([(0, 90, 0), (0, -90, 0)])),
        *_even_rotations(_TURNS * (1 + attempt)),
    ]
    centres = source.mean(axis=0), target.mean(axis=0)
    crown = _crown(source, np.array([0, 0, 1]))
    poses = [np.eye(4)]
    poses += [_pose(turn, *centres) for turn in turns[:7]]
    poses += [_pose(turn, crown, _crown(target, turn[:, 2])) for turn in turns]
    cells, counts = np.unique(np.round((target - centres[1]) / _LATTICE_MM), axis=0, return_counts=True)
    cells = cells[counts >= 0.3 * counts.max()]
    cells = cells[np.argsort(np.linalg.norm(cells, axis=1), kind="stable")[:_MOST_LATTICE_POINTS]]
    poses += [
        _pose(turn, centres[0], centres[1] + _LATTICE_MM * (cell + attempt / 3))
        for cell in cells
        for turn in upright[[0, 3, 4]]
    ]
    return np.array(poses)


def _even_rotations(count: int) -> Array:
    """Rotations spread evenly, from the super-Fibonacci spiral of quaternions (Alexa 2022)."""
    s = np.arange(count) + 0.5
    inner, outer = np.sqrt(s / count), np.sqrt(1 - s / count)
    alpha, beta = 2 * np.pi * s / np.sqrt(2), 2 * np.pi * s / 1.533751168755204
    axes = np.stack([inner * np.sin(alpha), inner * np.cos(alpha), outer * np.sin(beta)], axis=1)
    return rotations(axes * (2 * np.arccos(outer * np.cos(beta)) / np.linalg.norm(axes, axis=1))[:, None])


def _crown(points: Array, up: Array) -> Array:
    """The centroid of the top of a head whose vertex points ``up``."""
    heights = points @ up
    top = heights > np.partition(heights, rank := len(heights) * 199 // 200)[rank] - _CROWN_MM
    return top @ points / top.sum()


def _pose(turn: Array, source: Array, target: Array) -> Array:
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = turn, target - turn @ source
    return matrix
