import numpy as np
from scipy import ndimage, stats

from nipype_tissue.core._outline import brighter_than_brain, move_outline
from nipype_tissue.core.segmentation import _n_classes as n_classes
from nipype_tissue.core.segmentation._lattice import Lattice
from nipype_tissue.core.volume import Grid, Volume


def cube(size):
    return Lattice(np.ones((size,) * 3, bool), Grid((size,) * 3, np.eye(4)))


def test_one_iteration_is_the_socrates_posterior():
    rng, lattice = np.random.default_rng(0), cube(12)
    labels = rng.integers(4, size=len(lattice))
    values = (labels + rng.normal(0, 0.6, len(labels))).astype(np.float32)
    prior = rng.dirichlet(np.ones(4), len(labels)).T.astype(np.float32)
    start = n_classes.indicators(labels, 4)
    settings = n_classes.Settings(beta=0.3, sweeps=0, iterations=1)
    found = n_classes.fit_classes(lattice, values[None], start, settings, n_classes.ClassPriors(prior, 0.25))

    cross = ndimage.generate_binary_structure(3, 1) * 1.0
    cross[1, 1, 1] = 0
    expected = []
    for members, chance in zip(start > 0, prior, strict=True):
        alike = lattice.gather(ndimage.convolve(lattice.scatter(members * 1.0), cross, mode="constant"))
        likelihood = stats.norm.pdf(values, values[members].mean(), values[members].std())
        expected.append((chance * members.mean()) ** 0.25 * (likelihood * np.exp(0.3 * alike)) ** 0.75)
    np.testing.assert_allclose(found.posteriors, expected / np.sum(expected, axis=0), atol=1e-3)


def test_fractions_lie_on_the_line_between_neighbouring_means():
    lattice = cube(10)
    values = np.linspace(10, 40, len(lattice), dtype=np.float32)[None]
    means = np.array([[10.0], [20], [30], [40]])
    fractions, kinds = n_classes.unmix(
        lattice, values, n_classes.Classes(means, np.full((4, 1, 1), 0.01), None), 0
    )
    np.testing.assert_allclose(means.T @ fractions, values, atol=0.25)
    assert np.array_equal(np.unique(kinds), range(7)) and (np.diff(kinds) >= 0).all()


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
