import numpy as np
from scipy import ndimage, stats

from nipype_tissue.core.partial_volume import estimate_fractions
from nipype_tissue.core.segmentation import TissueFit
from nipype_tissue.core.segmentation.classes import indicators, pure
from nipype_tissue.core.segmentation.lattice import Lattice
from nipype_tissue.core.segmentation.models.numbered import ClassPriors, Settings
from nipype_tissue.core.segmentation.numbered import fit_classes, with_mixtures
from nipype_tissue.core.volume import Grid


def cube(size):
    return Lattice(np.ones((size,) * 3, bool), Grid((size,) * 3, np.eye(4)))


def test_one_iteration_is_the_socrates_posterior():
    rng, lattice = np.random.default_rng(0), cube(12)
    labels = rng.integers(4, size=len(lattice))
    values = (labels + rng.normal(0, 0.6, len(labels))).astype(np.float32)
    prior = rng.dirichlet(np.ones(4), len(labels)).T.astype(np.float32)
    start = indicators(labels, 4)
    settings = Settings(beta=0.3, neighbours=6, sweeps=0, iterations=1)
    found = fit_classes(lattice, values[None], start, settings, ClassPriors(prior, 0.25))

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
    classes = tuple(pure(number, "abcd") for number in range(4))
    fit = with_mixtures(TissueFit(lattice, classes, None, values, means, np.full((4, 1, 1), 0.01)), 0)
    maps, kinds = estimate_fractions(fit), fit.posteriors.argmax(axis=0)
    fractions = lattice.gather(maps.fractions)
    assert maps.mixels is None and np.array_equal(lattice.gather(maps.labels), fractions.argmax(axis=0) + 1)
    np.testing.assert_allclose(means.T @ fractions, values, atol=0.25)
    assert np.array_equal(np.unique(kinds), range(7)) and (np.diff(kinds) >= 0).all()
