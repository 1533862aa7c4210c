import numpy as np
import pytest

from nipype_tissue.core.segmentation._splines import NormalEquations, basis, project
from nipype_tissue.core.segmentation.bias import BiasField
from nipype_tissue.core.segmentation.lattice import Lattice
from nipype_tissue.core.volume import Grid

SHAPE = (20, 23, 18)
GRID = Grid(SHAPE, np.diag([6.0, 7, 8, 1]))
MASK = np.random.default_rng(0).random(SHAPE) < 0.7


def test_the_bias_field_fits_a_bowl_and_ignores_what_has_no_weight():
    lattice = Lattice(MASK, GRID)
    i, j, k = lattice.gather(np.indices(SHAPE, np.float32)) / 20
    bowl = 0.3 * i - 0.5 * (j - 0.5) ** 2 + 0.2 * i * k
    trusted = np.arange(len(lattice)) % 3 > 0
    field = BiasField(lattice)
    field.refit(np.where(trusted, bowl, 9), trusted.astype(np.float32), stiffness=0.01)
    np.testing.assert_allclose(field.log_at(lattice), bowl - bowl.mean(), atol=0.005)
    np.testing.assert_allclose(np.log(lattice.gather(field.over_grid())), field.log_at(lattice), atol=1e-5)


@pytest.mark.parametrize("intervals", [(1, 1, 1), (3, 1, 2), (2, 5, 4)])
def test_the_banded_system_gives_the_dense_one_s_spline(intervals):
    bases = [basis(np.linspace(0, 1, size), count) for size, count in zip(SHAPE, intervals, strict=True)]
    weights, target = np.random.default_rng(1).random((2, *SHAPE))
    weights /= weights.sum()
    knot_mm, sizes, stiffness = np.array([30.0, 25, 35]), np.add(intervals, 3), 0.02

    design = np.kron(np.kron(bases[0], bases[1]), bases[2]).astype(float)
    matrix = design.T @ (weights.reshape(-1, 1) * design)
    for orders in np.ndindex(4, 4, 4):
        a, b, c = (
            np.diff(np.eye(size), order, axis=0) * (28 / mm) ** order
            for size, order, mm in zip(sizes, orders, knot_mm, strict=True)
        )
        steps = np.kron(np.kron(a, b), c)
        matrix += stiffness * {2: 0.01, 3: 1}.get(sum(orders), 0) / sizes.prod() * steps.T @ steps
    expected = design @ np.linalg.solve(matrix, design.T @ (weights * target).ravel())

    equations = NormalEquations(bases, knot_mm)
    found = equations.solve(project(weights, equations.products), project(weights * target, bases), stiffness)
    np.testing.assert_allclose(design @ found.ravel(), expected, atol=1e-4)
