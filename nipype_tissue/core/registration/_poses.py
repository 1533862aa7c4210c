"""Rigid poses from which the search for a head starts."""

from itertools import permutations, product

import numpy as np

from ..volume import Array

_CROWN_MM = 100
_LATTICE_MM = 32
_MOST_LATTICE_POINTS = 150

GENERATORS = np.array([np.cross(axis, np.eye(3)).T for axis in np.eye(3)])
"""The derivatives of a rotation about x, y and z."""


def rotations(vectors: Array) -> Array:
    """Rotation matrices (n, 3, 3) from rotation vectors (n, 3), by Rodrigues' formula."""
    cross = np.tensordot(vectors, GENERATORS, 1)
    turns = np.linalg.norm(vectors, axis=1)[:, None, None] / np.pi
    return np.eye(3) + np.sinc(turns) * cross + 0.5 * np.sinc(turns / 2) ** 2 * cross @ cross


def starting_poses(source: Array, target: Array) -> Array:
    """Matrices (n, 4, 4) that might put one cloud of foreground points (n, 3) on another.

    First comes the headers' own alignment. Then, at every quarter turn with tilts between, the
    centroids are matched, and so are the crowns, which no neck can move. Last, the upright source
    is put all over the target, for a background too noisy to tell from the head.
    """
    quarter_turns = [
        matrix
        for order, signs in product(permutations(range(3)), product((1, -1), repeat=3))
        if np.linalg.det(matrix := np.eye(3)[list(order)] * signs) > 0
    ]
    tilts = rotations(np.radians([(0, 0, 0), (30, 0, 0), (-30, 0, 0)]))
    between = [v for v in product((-40, 0, 40), repeat=3) if v[1] or v[2]]
    turns = [turn @ tilt for turn in quarter_turns for tilt in tilts] + list(rotations(np.radians(between)))
    centres = source.mean(axis=0), target.mean(axis=0)
    crown = _crown(source, np.array([0, 0, 1]))
    poses = [np.eye(4)]
    for turn in turns:
        poses += [_pose(turn, *centres), _pose(turn, crown, _crown(target, turn[:, 2]))]
    cells, counts = np.unique(np.round((target - centres[1]) / _LATTICE_MM), axis=0, return_counts=True)
    cells = cells[counts >= 0.5 * counts.max()]
    cells = cells[np.argsort(np.linalg.norm(cells, axis=1), kind="stable")[:_MOST_LATTICE_POINTS]]
    poses += [_pose(np.eye(3), centres[0], centres[1] + _LATTICE_MM * cell) for cell in cells]
    return np.array(poses)


def _crown(points: Array, up: Array) -> Array:
    heights = points @ up
    return points[heights > np.percentile(heights, 99.5) - _CROWN_MM].mean(axis=0)


def _pose(turn: Array, source: Array, target: Array) -> Array:
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = turn, target - turn @ source
    return matrix
