"""Penalised cubic B-splines on a box, fitted by weighted least squares (Eilers and Marx 1996)."""

import numpy as np

from ..numerics.jit import inline, kernel
from ..numerics.lanes import flattened
from ..volume import Array

_UNIT_MM = 28.0  # the length over which roughness is measured
_PENALTIES = {2: 0.01, 3: 1.0}  # by order of derivative
_REACH = 3  # splines further apart do not overlap


def basis(positions: Array, intervals: int) -> Array:
    """The (position, spline) values of uniform cubic B-splines, at positions from 0 to 1."""
    gap = np.abs(positions[:, None] * intervals + 1 - np.arange(intervals + 3))
    return ((np.maximum(2 - gap, 0) ** 3 - 4 * np.maximum(1 - gap, 0) ** 3) / 6).astype(np.float32)


def project(volume: Array, bases: list[Array]) -> Array:
    """The sum of a volume times each product of three axes' basis functions."""
    for along in bases:
        volume = np.tensordot(volume, along, (0, 0))
    return volume


class NormalEquations:
    """The matrix is a band, of which only the entries of splines that overlap are ever computed."""

    def __init__(self, bases: list[Array], knot_mm: Array) -> None:
        self._shape = tuple(along.shape[1] for along in bases)
        pairs = [np.nonzero(np.tri(n, k=_REACH) * np.tri(n, k=_REACH).T) for n in self._shape]
        pairs[0] = tuple(index[pairs[0][0] >= pairs[0][1]] for index in pairs[0])
        #: Projecting the weights on these gives the entries.
        self.products = [along[:, a] * along[:, b] for along, (a, b) in zip(bases, pairs, strict=True)]
        rows, columns = (
            np.ravel_multi_index(np.ix_(*side), self._shape).ravel() for side in zip(*pairs, strict=True)
        )
        self._lower = np.flatnonzero(rows >= columns)
        self._width = int((rows - columns).max()) + 1
        self._places = ((rows + 1) * self._width - 1 - (rows - columns))[self._lower]
        self._roughness = _roughness(self._shape, knot_mm, pairs).ravel()[self._lower]

    def solve(self, entries: Array, moments: Array, stiffness: float) -> Array:
        """The coefficients, from the projections of the weights and of the weighted target."""
        band = np.zeros((moments.size, self._width))
        band.ravel()[self._places] = entries.ravel()[self._lower]
        # The sums are float32, and their round-off must not make the system indefinite.
        band[:, -1] += 1e-6 * band[:, -1] + 1e-9 * stiffness / moments.size
        band.ravel()[self._places] += stiffness * self._roughness
        coefficients = _solve_banded(band, moments.astype(np.float64).ravel())
        if not np.isfinite(coefficients).all():
            raise np.linalg.LinAlgError("the bias field's equations have no solution")
        return coefficients.reshape(self._shape)


@kernel
def _solve_banded(band: Array, values: Array) -> Array:
    """Cholesky's method, in place; each row of ``band`` ends at the diagonal.

    It is as quick as SciPy's ``solveh_banded``, whose import would cost every run a tenth of a second.
    """
    size, width = band.shape
    reach, flat = width - 1, flattened(band)
    for i in range(size):
        # Entry (i, j) of the matrix is flat[(i + 1) * reach + j].
        first, row = max(i - reach, 0), (i + 1) * reach
        for j in range(first, i):
            other = (j + 1) * reach
            flat[row + j] = (flat[row + j] - _dot(flat, row + first, flat, other + first, j - first)) / flat[
                other + j
            ]
        flat[row + i] = np.sqrt(flat[row + i] - _dot(flat, row + first, flat, row + first, i - first))
        values[i] = (values[i] - _dot(flat, row + first, values, first, i - first)) / flat[row + i]
    for i in range(size - 1, -1, -1):
        row = (i + 1) * reach
        values[i] /= flat[row + i]
        for j in range(max(i - reach, 0), i):
            values[j] -= flat[row + j] * values[i]
    return values


@inline
def _dot(left: Array, left_start: int, right: Array, right_start: int, count: int) -> float:
    total = 0.0
    for k in range(count):
        total += left[np.uint64(left_start + k)] * right[np.uint64(right_start + k)]
    return total


def _roughness(shape: tuple[int, ...], knot_mm: Array, pairs: list[tuple[Array, ...]]) -> Array:
    """Mean squared third derivative, which spares a coil's bowl shape, and a little of the second."""
    terms = [orders for orders in np.ndindex(4, 4, 4) if sum(orders) in _PENALTIES]
    factors = []
    for axis, (size, mm, pair) in enumerate(zip(shape, knot_mm, pairs, strict=True)):
        steps = [np.diff(np.eye(size), order, axis=0) * (_UNIT_MM / mm) ** order for order in range(4)]
        factors.append(np.array([(step.T @ step)[pair] for step in steps])[[t[axis] for t in terms]])
    weights = np.array([_PENALTIES[sum(orders)] for orders in terms]) / np.prod(shape)
    return np.tensordot(np.einsum("t,ta,tb->tab", weights, *factors[:2]), factors[2], (0, 0))
