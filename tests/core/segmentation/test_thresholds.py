import itertools

import numpy as np
import pytest

from nipype_tissue.core.segmentation import initialise, kmeans, otsu_thresholds
from nipype_tissue.core.tissues import CONTRAST_MEANS
from tests.phantoms import dice, phantom


@pytest.mark.parametrize("classes", [2, 3, 4])
def test_otsu_is_the_exhaustive_optimum(classes):
    values = np.random.default_rng(classes).choice(np.arange(0, 256, 17.0), 3000, p=np.arange(1, 17) / 136)

    def within(thresholds):
        groups = np.searchsorted(thresholds, values, side="right")
        return sum(values[groups == g].var() * (groups == g).sum() for g in np.unique(groups))

    best = min(map(within, itertools.combinations(np.arange(8, 255, 17), classes - 1)))
    assert within(otsu_thresholds(values, classes)) == pytest.approx(best)


def test_kmeans_finds_the_centres_of_two_channels():
    centres = np.array([[10.0, 900], [20, 300], [30, 600]])
    values = (np.repeat(centres, 500, 0) + np.random.default_rng(0).normal(size=(1500, 2)) * [1, 30]).T
    found = kmeans(values)
    np.testing.assert_allclose(found[found[:, 0].argsort()], centres, rtol=0.02)


def first_guess(made, **options):
    return initialise(made.image.with_data(made.image.data[None]), made.mask.data, **options)


@pytest.mark.parametrize("strategy", ["otsu", "kmeans"])
@pytest.mark.parametrize("contrast", ["T1w", "FLAIR"])
def test_clusters_are_named_by_the_contrast(strategy, contrast):
    made = phantom(contrast, noise=1, shape=(64, 64, 64), spacing=(1, 1, 1))
    labels = first_guess(made, strategy=strategy, contrasts=[contrast])
    means = [made.image.data[labels == label].mean() for label in (1, 2, 3)]
    assert list(np.argsort(means)) == list(np.argsort(CONTRAST_MEANS[contrast]))


@pytest.mark.parametrize("strategy", ["otsu", "kmeans"])
def test_bright_vessels_do_not_take_a_class(strategy):
    made = phantom()
    made.image.data[made.mask.data & (np.random.default_rng(0).random(made.mask.data.shape) < 0.003)] = 9000
    assert dice(first_guess(made, strategy=strategy) == 2, made.labels.data == 2) > 0.85
