import numpy as np

from nipype_tissue.core.numerics.outline import brighter_than_brain, move_outline
from nipype_tissue.core.volume import Volume


def test_an_outline_moves_by_the_distance_asked_for():
    spacing = np.array([1, 1, 2.0])
    offsets = (np.indices((100, 100, 50)).T + 0.5) * spacing - 50
    ball = Volume(np.linalg.norm(offsets, axis=-1).T < 40, np.diag([*spacing, 1]))
    for distance in -3, -1, 0, 1, 3:
        radius = np.cbrt(move_outline(ball, distance).sum() * 2 * 3 / (4 * np.pi))
        assert abs(radius - 40 - distance) < 0.4


def test_scalp_is_brighter_than_the_nearest_brain_whatever_the_bias():
    depth, across, _ = np.indices((20, 60, 4))
    image = np.select([depth < 10, depth < 13], [100, 20], 200) * np.exp(across / 20)
    found = brighter_than_brain(image, Volume(depth < 10, np.eye(4)))
    assert not found[:13].any() and found[13:16].all()
