import numpy as np
import pytest

from nipype_tissue.core.segmentation._splines import _solve_banded


@pytest.mark.parametrize(("size", "width"), [(1, 1), (9, 1), (9, 9), (80, 37)])
def test_a_banded_system_is_solved(size, width):
    generator = np.random.default_rng(0)
    factor = np.triu(np.tril(generator.normal(size=(size, size))), 1 - width)
    matrix, values = factor @ factor.T + np.eye(size), generator.normal(size=size)
    padded = np.pad(matrix, [(0, 0), (width - 1, 0)])
    band = np.array([padded[row, row : row + width] for row in range(size)])
    np.testing.assert_allclose(_solve_banded(band, values.copy()), np.linalg.solve(matrix, values))
