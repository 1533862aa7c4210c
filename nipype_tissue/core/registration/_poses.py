"""Rigid poses from which the search for a head starts."""

import numpy as np

from ..volume import Array

_TURNS = 350
_TILTS = np.radians([(pitch, 0, 0) for pitch in (0, 15, -15, 30, -30)])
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


def upright_poses(source: Array, target: Array) -> Array:
    """Matrices (n, 4, 4) that put one cloud of foreground points (n, 3) on another, if both are upright.

    First comes the headers' own alignment. Then the centroids are matched at the usual tilts, and so are
    the crowns, which no neck can move.
    """
    turns, centres = rotations(_TILTS), (source.mean(axis=0), target.mean(axis=0))
    return np.array(
        [np.eye(4), *(_pose(turn, *centres) for turn in turns), *_by_crowns(source, target, turns)]
    )


def starting_poses(source: Array, target: Array, attempt: int) -> Array:
    """As :func:`upright_poses`, for heads that lie in any way.

    The crowns are matched at rotations of every kind. Then the upright source is put all over the target,
    for a background too noisy to tell from the head. Each further ``attempt`` takes more rotations, and
    shifts that lattice.
    """
    upright, sideways = rotations(_TILTS), rotations(np.radians([(0, 90, 0), (0, -90, 0)]))
    centres = source.mean(axis=0), target.mean(axis=0)
    poses = [np.eye(4), *(_pose(turn, *centres) for turn in (*upright, *sideways))]
    poses += _by_crowns(
        source, target, np.vstack([upright, sideways, _even_rotations(_TURNS * (1 + attempt))])
    )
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


def _by_crowns(source: Array, target: Array, turns: Array) -> list[Array]:
    crown = _crown(source, np.array([0, 0, 1]))
    return [_pose(turn, crown, _crown(target, turn[:, 2])) for turn in turns]


def _crown(points: Array, up: Array) -> Array:
    """The centroid of the top of a head whose vertex points ``up``."""
    heights = points @ up
    top = heights > np.partition(heights, rank := len(heights) * 199 // 200)[rank] - _CROWN_MM
    return top @ points / top.sum()


def _pose(turn: Array, source: Array, target: Array) -> Array:
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = turn, target - turn @ source
    return matrix
