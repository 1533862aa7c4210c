"""The E-step of Van Leemput et al.'s (2003) model C, and the estimate of its Markov random field."""

import numpy as np

from ...methods import Method
from ..volume import Array
from ._metropolis import PATTERNS, SubvoxelChain
from ._schedule import Schedule
from ._spatial import SpatialPrior
from ._subvoxels import Subdivision
from .lattice import Lattice

_VISITS = 200_000  # of voxels in an iteration: the field is stationary, so a large image needs few sweeps
_FEWEST_SWEEPS, _MOST_SWEEPS = 2, 20
_WARM_UP, _FINAL = 2, 16  # in units of an iteration's sweeps
_COUNTED_SITES = 50_000  # in an iteration; plenty for three parameters
_LARGEST_BETA = 4.0  # labels with no rough boundary at all would ask for infinity
_NEWTON_STEPS = 30
_SHRINKAGE = 1.0  # a unit Gaussian prior, which keeps the cost of a tissue that has emptied finite


class MonteCarloSolver:
    """Class memberships as frequencies among samples (equation 8). The chain runs on between calls."""

    def __init__(self, subdivision: Subdivision, method: Method, sites: int) -> None:
        self.beta, self.costs = method.beta, np.zeros(3)
        self._subdivision, self._seed = subdivision, method.seed
        self._sweeps = method.samples or min(max(_VISITS // sites, _FEWEST_SWEEPS), _MOST_SWEEPS)
        # A large image has many pure voxels of each tissue, and so needs little searching or averaging.
        self.schedule = Schedule(patience=2 * self._sweeps**2, averaged=2 * min(self._sweeps, _MOST_SWEEPS))
        self._chain: SubvoxelChain | None = None
        self._patterns = np.zeros(PATTERNS)

    def __call__(
        self, lattice: Lattice, prior: SpatialPrior, evidence: Array, state: Array, final: bool
    ) -> Array:
        """A solver. ``prior`` is unused: this field lies on subvoxels, and is estimated."""
        if self._chain is None:
            tissues = np.array(self._subdivision.tissues)
            start = tissues[evidence[: len(tissues)].argmax(axis=0)]
            self._chain = SubvoxelChain(lattice, self._subdivision, start, self._seed)
            for _ in range(_WARM_UP * self._sweeps):
                self._chain.sweep(evidence, self.beta, self.costs, state)
        state[:], self._patterns = 0, np.zeros(PATTERNS)
        sweeps = self._sweeps * (_FINAL if final else 1)
        for _ in range(sweeps):
            self._chain.sweep(evidence, self.beta, self.costs, state)
            if not final:
                self._patterns += self._chain.count_patterns(1 + _COUNTED_SITES // sweeps)
        state /= sweeps
        return state

    def refit(self) -> None:
        """Estimate the field from the samples."""
        assert self._chain is not None
        self.beta, self.costs = maximise_pseudo_likelihood(
            self.schedule.statistic("patterns", self._patterns),
            self._chain.weights,
            self._subdivision.tissues,
        )


def maximise_pseudo_likelihood(
    patterns: Array, weights: Array, tissues: tuple[int, ...]
) -> tuple[float, Array]:
    """The beta and tissue costs of equation 6, by Newton's method; the last tissue's cost is 0.

    Maximises the product over subvoxels of P(label | all other labels), from ``count_patterns``.
    """
    cases = np.nonzero(patterns.sum(axis=-1))
    counts, (*neighbours, ruled_out) = patterns[cases][:, tissues], cases
    totals = counts.sum(axis=1)
    # log P(tissue | case) = features[case, tissue] @ (beta, costs) + constant
    features = np.zeros((len(counts), len(tissues), len(tissues)))
    features[:, :, 0] = np.tensordot(np.repeat(weights, 2), np.equal.outer(neighbours, tissues), 1)
    features[:, :, 1:] = -np.eye(len(tissues))[:, :-1]
    allowed = np.not_equal.outer(ruled_out, tissues)

    parameters = np.zeros(len(tissues))
    for _ in range(_NEWTON_STEPS):
        chances = np.exp(features @ parameters) * allowed
        chances /= chances.sum(axis=1, keepdims=True)
        centred = features - np.einsum("ct,ctp->cp", chances, features)[:, None]
        gradient = np.einsum("ct,ctp->p", counts, centred) - _SHRINKAGE * parameters
        hessian = np.einsum("ct,ctp,ctq->pq", totals[:, None] * chances, centred, centred)
        change = np.linalg.solve(hessian + _SHRINKAGE * np.eye(len(tissues)), gradient)
        parameters += change / max(1.0, np.abs(change).max())
        if np.abs(change).max() < 1e-6:
            break
    costs = np.zeros(3)
    costs[list(tissues[:-1])] = parameters[1:]
    return float(np.clip(parameters[0], 0, _LARGEST_BETA)), costs
