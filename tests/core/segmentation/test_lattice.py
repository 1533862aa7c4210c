import numpy as np
import pytest

from nipype_tissue.core.segmentation.bias import BiasField
from nipype_tissue.core.segmentation.lattice import Lattice
from nipype_tissue.core.volume import Grid

SHAPE = (20, 23, 18)
GRID = Grid(SHAPE, np.diag([6.0, 7, 8, 1]))
MASK = np.random.default_rng(0).random(SHAPE) < 0.7


def test_gather_and_scatter_are_inverses():
    lattice, image = Lattice(MASK, GRID), np.random.default_rng(1).random((2, *SHAPE))
    assert len(lattice) == MASK.sum()
    np.testing.assert_array_equal(lattice.scatter(lattice.gather(image)), image * MASK)


@pytest.mark.parametrize("count", [6, 18, 26])
def test_neighbours_lie_at_their_distances_and_never_share_a_parity(count):
    lattice = Lattice(MASK, GRID)
    points = lattice.gather(np.indices(SHAPE)).T * GRID.spacing
    parities = np.searchsorted(lattice.parity_bounds, np.arange(len(lattice)), side="right")
    offsets, distances = lattice.neighbours(count)
    assert len(offsets) == count
    for offset, distance in zip(offsets, distances, strict=True):
        near = lattice.site_at[lattice.cells + offset]
        np.testing.assert_allclose(np.linalg.norm(points[near] - points, axis=1)[near >= 0], distance)
        assert (parities[near] != parities)[near >= 0].all()


def test_the_bias_field_fits_a_bowl_and_ignores_what_has_no_weight():
    lattice = Lattice(MASK, GRID)
    i, j, k = lattice.gather(np.indices(SHAPE, np.float32)) / 20
    bowl = 0.3 * i - 0.5 * (j - 0.5) ** 2 + 0.2 * i * k
    trusted = np.arange(len(lattice)) % 3 > 0
    field = BiasField(lattice)
    field.refit(np.where(trusted, bowl, 9), trusted.astype(np.float32), stiffness=0.01)
    np.testing.assert_allclose(field.log_at(lattice), bowl - bowl.mean(), atol=0.005)
    np.testing.assert_allclose(np.log(lattice.gather(field.over_grid())), field.log_at(lattice), atol=1e-5)
