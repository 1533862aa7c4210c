"""HMRF-EM (Zhang et al. 2001): the one loop that every method and drop-in runs."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..numerics.threads import side_by_side
from ..volume import Array
from ._solvers import Solver
from ._spatial import SpatialPrior
from .bias import BiasField
from .lattice import Lattice
from .models import IntensityModel

_STIFFNESS = 0.4


class Loop:
    """Alternates between the classes of the sites, and the model and any bias fields.

    ``observed`` is (channel, site), before bias correction. With no ``fields`` none is estimated.
    """

    def __init__(
        self,
        lattice: Lattice,
        observed: Array,
        model: IntensityModel,
        solve: Solver,
        spatial_prior: Callable[[], SpatialPrior],
        fields: Sequence[BiasField] = (),
    ) -> None:
        self.model, self.solve, self.spatial_prior = model, solve, spatial_prior
        self._lattice, self._observed, self._fields = lattice, observed, fields
        self._values = corrected(observed, fields)
        #: What the solver remembers of each site, as (class, site).
        self.state = np.zeros((len(model.classes), len(lattice)), np.float32)
        self.iterations, self.converged = 0, False

    def run(self, most_iterations: int, log_priors: Array | None = None) -> Array:
        """Iterate until the model has converged, and return the last (class, site) memberships."""
        model, memberships = self.model, self.state
        self.converged = not most_iterations
        while self.iterations < most_iterations and not self.converged:
            evidence = model.evidence(self._values, log_priors)
            memberships = self.solve(self._lattice, self.spatial_prior(), evidence, self.state, False)
            previous = model.means.copy()
            model.refit(self._values, memberships)
            change = np.abs(model.means - previous)
            _, moves = side_by_side(model.refit_details, partial(self._refit_bias, memberships))
            if self._fields:
                change = np.maximum(change, moves * model.means[model.even_tissues[0]])
            self.iterations += 1
            self.converged = model.has_converged(change, self.iterations)
        model.finish()
        return memberships

    def _refit_bias(self, memberships: Array) -> Array:
        """One Gauss-Newton step of each field, towards the means of the even tissues; returns how far."""
        if not self._fields:
            return np.zeros(0)
        # Stiff at first, while the classes are still wrong in whole regions.
        stiffness = _STIFFNESS * 4.0 ** max(3 - self.iterations, 0)
        even = list(self.model.even_tissues)
        weights = self.model.pure_weights(memberships)[even]
        moves = []
        for channel, field in enumerate(self._fields):
            means = self.model.expected(even, channel)
            means, scaled = means / means.max(), self._values[channel] / means.max()
            seen = np.isfinite(scaled)
            precision = (np.square(means) * weights).sum(axis=0) * seen
            ratio = (
                (means * weights).sum(axis=0) * np.where(seen, scaled, 0) / (precision + np.float32(1e-20))
            )
            before = field.logs
            field.refit(before + np.clip(ratio - 1, -0.5, 0.5), precision, stiffness)
            moves.append((field.logs - before).std())
        self._values = corrected(self._observed, self._fields)
        return np.array(moves)


def corrected(observed: Array, fields: Sequence[BiasField]) -> Array:
    """(channel, site) values divided by the fields of their lattice, if there are any."""
    return observed / np.exp([field.logs for field in fields]) if fields else observed
