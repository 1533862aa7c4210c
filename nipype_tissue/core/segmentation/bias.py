"""A smooth multiplicative field: the exponential of a penalised cubic B-spline."""

from functools import cached_property

import numpy as np

from ..numerics.threads import run_chunks, side_by_side
from ..tissues import CSF
from ..volume import Array, Box
from ._splines import NormalEquations, basis, project
from .lattice import Lattice

_KNOT_MM = 35.0
_MAX_KNOTS = 7
_ROUGH_STIFFNESS = 30.0
_OVERSHOOT = 0.1
_STRONGEST = 4.0  # a log field that no coil has: without a bound, background in the mask makes it run away
_MILD = 0.06  # SD of a log field up to which the stiffness is as asked


class BiasField:
    """One channel's field over the box of ``lattice``; beyond the box it keeps its edge values."""

    def __init__(self, lattice: Lattice) -> None:
        self._lattice = lattice
        extents = [(b.start, max(b.stop - 1 - b.start, 1)) for b in lattice.box]
        self._lengths = np.array([length for _, length in extents]) * lattice.grid.spacing
        self._intervals = np.clip(np.ceil(self._lengths / _KNOT_MM), 1, _MAX_KNOTS).astype(int)
        self._bases = [
            basis(np.clip((np.arange(size) - start) / length, 0, 1), count)
            for size, (start, length), count in zip(lattice.grid.shape, extents, self._intervals, strict=True)
        ]
        self._coefficients = np.zeros(self._intervals + 3)
        self._spread = _MILD
        #: The log gains of a 2-D acquisition's slices, on the whole grid. They are a part of the field.
        self.slices: Array | None = None
        #: The logarithm of the field at the sites of its own lattice.
        self.logs = np.zeros(len(lattice), np.float32)

    def over_grid(self) -> Array:
        """The field on the whole grid. Away from the mask, it is held to a little beyond its range inside."""
        field = self._log_field((slice(None),) * 3)
        limits = self.logs.min() - _OVERSHOOT, self.logs.max() + _OVERSHOOT
        flat = field.ravel()
        run_chunks(lambda part: np.exp(flat[part].clip(*limits), out=flat[part]), len(flat))
        return field

    def log_at(self, lattice: Lattice) -> Array:
        """The logarithm of the field at the sites of any lattice on the same grid."""
        return lattice.from_box(self._log_field(lattice.box))

    def remove(self, values: Array, lattice: Lattice) -> None:
        """Divide the values at the sites of any lattice on the same grid by the field, in place."""
        logs = self.log_at(lattice)
        run_chunks(lambda part: np.divide(values[part], np.exp(logs[part]), out=values[part]), len(values))

    def refit(self, target: Array, weights: Array, stiffness: float) -> None:
        """Fit the log field to per-site values by weighted least squares.

        The field's mean over the sites is kept at zero, which leaves the scale to the class means.
        A field that has proved strong is allowed to be rougher in proportion.
        """
        lattice, equations = self._lattice, self._equations
        if self.slices is not None:
            target = target - lattice.gather(self.slices)
        weights = weights / max(weights.sum(), 1e-30)
        entries, moments = side_by_side(
            lambda: project(lattice.to_box(weights), equations.products),
            lambda: project(lattice.to_box(weights * target), self._bases_on(lattice.box)),
        )
        self._coefficients = equations.solve(entries, moments, stiffness * (_MILD / self._spread) ** 2)
        self.logs = self.log_at(lattice)
        mean = self.logs.mean()
        self._coefficients -= mean
        self.logs -= mean
        self._spread = float(np.clip(self.logs.std(), _MILD, 5 * _MILD))

    @cached_property
    def _equations(self) -> NormalEquations:
        return NormalEquations(self._bases_on(self._lattice.box), self._lengths / self._intervals)

    def _bases_on(self, box: Box) -> list[Array]:
        return [along[part] for along, part in zip(self._bases, box, strict=True)]

    def _log_field(self, box: Box) -> Array:
        b0, b1, b2 = self._bases_on(box)
        planes = b1 @ np.tensordot(b0, self._coefficients.astype(np.float32), 1)
        logs, across = np.empty((len(b0), len(b1), len(b2)), np.float32), np.ascontiguousarray(b2.T)
        run_chunks(
            lambda part: np.matmul(planes[part], across, out=logs[part]), len(b0), width=logs[0].size // 8
        )
        if self.slices is not None:
            logs += self.slices[box]
        return logs.clip(-_STRONGEST, _STRONGEST, out=logs)


def rough_field(values: Array, lattice: Lattice, tissues: Array | None) -> BiasField:
    """A stiff, robust field from one channel's values and any (tissue, site) guess at their tissues."""
    field, usable = BiasField(lattice), values > 0.02 * np.nanmedian(values[:: 1 + len(values) // 10_000])
    logs = np.log(np.where(usable, values, np.float32(1)))
    design = np.ones((1, len(values)), np.float32) if tissues is None else tissues
    trust = usable * (np.float32(1) if tissues is None else np.square(1 - tissues[CSF]) + np.float32(1e-3))
    weights = trust
    for tolerance in 0.25, 0.15, None:
        weighted = design * weights
        levels = np.linalg.lstsq(weighted @ design.T, weighted @ (logs - field.logs), rcond=None)[0]
        residuals = logs - levels @ design
        field.refit(residuals, weights, _ROUGH_STIFFNESS)
        if tolerance:
            weights = trust / (1 + np.square((residuals - field.logs) / tolerance)) ** 2
    return field
