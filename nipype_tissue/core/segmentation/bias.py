"""A smooth multiplicative field: the exponential of a penalised cubic B-spline."""

import numpy as np
from scipy import linalg

from .._threads import map_threads, run_slabs
from ..tissues import CSF
from ..volume import Array, Box
from .lattice import Lattice

_KNOT_MM = 35.0
_UNIT_MM = 28.0  # the length over which roughness is measured
_MAX_KNOTS = 7
_ROUGH_STIFFNESS = 30.0
_OVERSHOOT = 0.1
_MILD = 0.06  # SD of a log field up to which the stiffness is as asked
_PENALTIES = {2: 0.01, 3: 1.0}  # by order of derivative


class BiasField:
    """One channel's field over the box of ``lattice``; beyond the box it keeps its edge values."""

    def __init__(self, lattice: Lattice) -> None:
        self._lattice = lattice
        self._extents = [(b.start, max(b.stop - 1 - b.start, 1)) for b in lattice.box]
        lengths = np.array([length for _, length in self._extents]) * lattice.grid.spacing
        self._intervals = np.clip(np.ceil(lengths / _KNOT_MM), 1, _MAX_KNOTS).astype(int)
        self._coefficients = np.zeros(self._intervals + 3)
        self._spread = _MILD
        self._roughness = _roughness(self._coefficients.shape, lengths / self._intervals)

    def over_grid(self) -> Array:
        """The field on the whole grid. Away from the mask, it is held to a little beyond its range inside."""
        inside = self.log_at(self._lattice)
        logs = self._log_field((slice(None),) * 3)
        limits = inside.min() - _OVERSHOOT, inside.max() + _OVERSHOOT
        map_threads(lambda part: np.exp(part.clip(*limits, out=part), out=part), np.array_split(logs, 8))
        return logs

    def log_at(self, lattice: Lattice) -> Array:
        """The logarithm of the field at the sites of any lattice on the same grid."""
        return lattice.from_box(self._log_field(lattice.box))

    def _log_field(self, box: Box) -> Array:
        b0, b1, b2 = (basis.astype(np.float32) for basis in self._bases(box))
        planes = b1 @ np.tensordot(b0, self._coefficients.astype(np.float32), 1)
        logs = np.empty((len(b0), len(b1), len(b2)), np.float32)
        run_slabs(
            lambda start, stop: np.matmul(planes[start:stop], b2.T, out=logs[start:stop]), len(b0), slabs=4
        )
        return logs

    def refit(self, target: Array, weights: Array, stiffness: float) -> None:
        """Fit the log field to per-site values by weighted least squares (Eilers and Marx 1996).

        The field's mean over the sites is kept at zero, which leaves the scale to the class means.
        A field that has proved strong is allowed to be rougher in proportion.
        """
        lattice = self._lattice
        bases = [basis.astype(np.float32) for basis in self._bases(lattice.box)]
        weights = weights / max(weights.sum(), 1e-30)
        pairs = [(basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1) for basis in bases]
        sizes = self._coefficients.shape
        normal, moments = map_threads(
            lambda job: _project(lattice.to_box(job[0]), job[1]),
            [(weights, pairs), (weights * target, bases)],
        )
        normal = (
            normal.reshape(np.repeat(sizes, 2)).transpose(0, 2, 4, 1, 3, 5).reshape(self._roughness.shape)
        )
        stiffness *= (_MILD / self._spread) ** 2
        system = stiffness * self._roughness
        system += normal
        # The sums are float32, and their round-off must not make the system indefinite.
        system.flat[:: len(system) + 1] += 1e-6 * normal.diagonal()
        factor = linalg.cho_factor(system.T, overwrite_a=True, check_finite=False)
        self._coefficients = linalg.cho_solve(factor, moments.ravel(), check_finite=False).reshape(sizes)
        logs = self.log_at(lattice)
        self._coefficients -= logs.mean()
        self._spread = float(np.clip(logs.std(), _MILD, 5 * _MILD))

    def _bases(self, box: Box) -> list[Array]:
        bases = []
        for part, size, (start, length), count in zip(
            box, self._lattice.grid.shape, self._extents, self._intervals, strict=True
        ):
            knots = np.clip((np.arange(size)[part] - start) / length, 0, 1) * count
            gap = np.abs(knots[:, None] + 1 - np.arange(count + 3))
            bases.append((np.maximum(2 - gap, 0) ** 3 - 4 * np.maximum(1 - gap, 0) ** 3) / 6)
        return bases


def rough_field(values: Array, lattice: Lattice, tissues: Array | None) -> BiasField:
    """A stiff, robust field from one channel's values and any (tissue, site) guess at their tissues."""
    field, usable = BiasField(lattice), values > 0
    logs = np.log(np.where(usable, values, np.float32(1)))
    design = np.ones((1, len(values)), np.float32) if tissues is None else tissues
    trust = usable * (np.float32(1) if tissues is None else np.square(1 - tissues[CSF]) + np.float32(1e-3))
    weights, smooth = trust, np.zeros_like(logs)
    for tolerance in 0.25, 0.15, None:
        weighted = design * weights
        expected = np.linalg.lstsq(weighted @ design.T, weighted @ (logs - smooth), rcond=None)[0] @ design
        field.refit(logs - expected, weights, _ROUGH_STIFFNESS)
        if tolerance:
            smooth = field.log_at(lattice)
            weights = trust / (1 + np.square((logs - expected - smooth) / tolerance)) ** 2
    return field


def _project(volume: Array, bases: list[Array]) -> Array:
    for basis in bases:
        volume = np.tensordot(volume, basis, (0, 0))
    return volume


def _roughness(shape: tuple[int, ...], knot_mm: Array) -> Array:
    """Mean squared third derivative, which spares a coil's bowl shape, and a little of the second."""
    terms = [orders for orders in np.ndindex(4, 4, 4) if sum(orders) in _PENALTIES]
    factors = []
    for axis, (size, mm) in enumerate(zip(shape, knot_mm, strict=True)):
        steps = [np.diff(np.eye(size), order, axis=0) * (_UNIT_MM / mm) ** order for order in range(4)]
        factors.append(np.array([steps[orders[axis]].T @ steps[orders[axis]] for orders in terms]))
    weights, count = np.array([_PENALTIES[sum(orders)] for orders in terms]), int(np.prod(shape))
    total = np.einsum(
        "t,tad,tbe,tcf->abcdef", weights, *factors, optimize=["einsum_path", (0, 1), (0, 2), (0, 1)]
    )
    return (total.reshape(count, count) + 1e-9 * np.eye(count)) / count
