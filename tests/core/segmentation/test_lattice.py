import numpy as np
import pytest

from nipype_tissue.core.registration import resample
from nipype_tissue.core.segmentation.lattice import Lattice
from nipype_tissue.core.segmentation.priors import sample
from nipype_tissue.core.volume import Grid, Volume
from tests.warps import pose

SHAPE = (20, 23, 18)
GRID = Grid(SHAPE, np.diag([6.0, 7, 8, 1]))
MASK = np.random.default_rng(0).random(SHAPE) < 0.7


@pytest.mark.parametrize("slab_sites", [700, 10**6])
def test_gather_and_scatter_are_inverses(slab_sites, monkeypatch):
    monkeypatch.setattr("nipype_tissue.core.segmentation.lattice._SLAB_SITES", slab_sites)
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


@pytest.mark.parametrize("count", [6, 18, 26])
def test_independent_sets_hold_every_site_and_no_two_neighbours(count):
    lattice = Lattice(MASK, GRID)
    runs = lattice.independent_sets(count)
    assert [site for run in runs for site in range(*run)] == list(range(len(lattice)))
    for start, stop in runs:
        near = lattice.site_at[lattice.cells[start:stop, None] + lattice.neighbours(count)[0]]
        assert not ((start <= near) & (near < stop)).any()


@pytest.mark.parametrize("step", [(1, 1, 1), (2, 1, 3)])
def test_sampling_a_map_at_the_sites_is_resampling_it(step):
    lattice = Lattice(MASK, GRID, step)
    maps = Volume(np.random.default_rng(2).random((2, 9, 12, 10)), pose((5, 0, 9), (3, 1, -2), 14))
    expected, some = lattice.gather(resample(maps, GRID, extend=True).data), slice(3, len(lattice) - 7)
    np.testing.assert_allclose(sample(maps, lattice), expected, atol=1e-4)
    np.testing.assert_allclose(sample(maps, lattice, some), expected[:, some], atol=1e-4)
