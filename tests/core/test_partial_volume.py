import numpy as np
import pytest
from scipy.special import softmax

from nipype_tissue.core.partial_volume import estimate_fractions
from nipype_tissue.core.segmentation.classes import (
    CSF_WM,
    FIVE_CLASSES,
    OUTLIER,
    THREE_CLASSES,
    VESSEL,
    VoxelClass,
)
from nipype_tissue.core.segmentation.fit import TissueFit
from nipype_tissue.core.segmentation.lattice import Lattice
from nipype_tissue.core.volume import Grid

MEANS, SD = np.array([70.0, 100, 25]), 6.0
MIXELS = {"CSF": 1, "vessel": 1, "CSF/GM": 2, "CSF/WM": 2, "GM": 3, "GM/WM": 4, "WM": 5, "outlier": 5}


def plain_composition(voxel_class, values):
    """E[fractions | class, value], by summing over the share."""
    if not voxel_class.continuous:
        return np.outer(voxel_class.composition, np.ones_like(values))
    (first, second), shares = voxel_class.tissues, (np.arange(400)[:, None] + 0.5) / 400
    mixed = (1 - shares) * MEANS[first] + shares * MEANS[second]
    share = (shares * softmax(-0.5 * ((values - mixed) / SD) ** 2, axis=0)).sum(axis=0)
    return np.outer(np.eye(3)[first], 1 - share) + np.outer(np.eye(3)[second], share)


@pytest.mark.parametrize(
    "classes",
    [
        THREE_CLASSES,
        (*FIVE_CLASSES, CSF_WM),
        (VESSEL, *FIVE_CLASSES, OUTLIER),
        (*THREE_CLASSES, VoxelClass("GM/WM", (0.25, 0.75, 0.0))),
    ],
)
def test_fractions_and_labels_follow_their_definitions(classes):
    random = np.random.default_rng(0)
    mask = random.random((30, 31, 29)) < 0.8
    lattice = Lattice(mask, Grid(mask.shape, np.eye(4)))
    values = random.uniform(10, 110, len(lattice)).astype(np.float32)
    posteriors = random.dirichlet(np.full(len(classes), 0.5), len(lattice)).T.astype(np.float32)
    fit = TissueFit(lattice, classes, posteriors, values[None], MEANS[:, None], np.full((3, 1, 1), SD**2))
    maps = estimate_fractions(fit)

    expected, kinds = np.zeros((3, len(lattice))), np.zeros((6, len(lattice)))
    for voxel_class, posterior in zip(classes, posteriors, strict=True):
        expected += posterior * plain_composition(voxel_class, values)
        kinds[MIXELS[voxel_class.name]] += posterior
    np.testing.assert_allclose(maps.fractions, lattice.scatter(expected), atol=1e-3)
    np.testing.assert_allclose((maps.fractions.sum(axis=0) + sum(maps.extras.values())), mask, atol=1e-5)
    _, white, fluid = hosts = maps.fractions.copy()
    white += maps.extras.get("outlier", 0)
    fluid += maps.extras.get("vessel", 0)
    np.testing.assert_array_equal(maps.labels, (hosts.argmax(axis=0) + 1) * mask)
    if classes is THREE_CLASSES:
        assert maps.mixels is None
    else:
        np.testing.assert_array_equal(maps.mixels, lattice.scatter(kinds.argmax(axis=0)))
