"""The E-step of Van Leemput et al.'s (2003) model C, and the estimate of its Markov random field."""

import numpy as np

from ...methods import Method
from ..volume import Array
from .lattice import Lattice
from .metropolis import SubvoxelChain
from .spatial import SpatialPrior
from .subvoxels import Subdivision

_VISITS = 200_000  # of voxels in an iteration: the field is stationary, so a large image needs few sweeps
_FEWEST_SWEEPS, _MOST_SWEEPS, _FINAL_SWEEPS = 2, 20, 32
_COUNTED_SITES = 100_000  # in an iteration; plenty for three parameters
_LARGEST_BETA = 4.0  # labels with no rough boundary at all would ask for infinity
_DRIFT = 2e-3  # of a parameter in an iteration
_WINDOW, _AVERAGED = 6, 4  # fewest iterations over which drift is judged; iterations that are averaged
_NEWTON_STEPS = 30
_SHRINKAGE = 1.0  # a unit Gaussian prior, which keeps the cost of a tissue that has emptied finite


class Schedule:
    """Three stages: a search and a free fit, each until no parameter drifts, then an average of samples."""

    def __init__(self) -> None:
        self._stage = 0
        self._history: list[Array] = []

    @property
    def searching(self) -> bool:
        return self._stage == 0

    @property
    def step(self) -> float:
        """The weight of the newest samples against all earlier ones."""
        return 1 / max(self._stage, 1)

    @property
    def finished(self) -> bool:
        return self._stage > _AVERAGED

    def advance(self, parameters: Array) -> None:
        """Take note of an iteration's estimates."""
        self._history.append(parameters)
        # The longer a stage has run, the slower the drift that is left, and the longer the look.
        changes = np.diff(self._history, axis=0)[-max(_WINDOW, len(self._history) // 2) :]
        if self._stage > 1 or (len(changes) >= _WINDOW and not _drifting(changes)):
            self._stage, self._history = self._stage + 1, [parameters]


def _drifting(changes: Array) -> bool:
    """Whether any parameter's (iteration, parameter) changes add up to more than their noise explains."""
    return bool((np.abs(changes.mean(axis=0)) > _DRIFT + 2 * changes.std(axis=0) / len(changes)).any())


class MonteCarloSolver:
    """Class memberships as frequencies among samples (equation 8). The chain runs on between calls."""

    def __init__(self, subdivision: Subdivision, method: Method) -> None:
        self.beta, self.costs = method.beta, np.zeros(3)
        self.schedule = Schedule()
        self._subdivision, self._samples, self._seed = subdivision, method.samples, method.seed
        self._chain: SubvoxelChain | None = None
        self._new_patterns, self._patterns = np.zeros(()), np.zeros(())

    def __call__(
        self, lattice: Lattice, prior: SpatialPrior, evidence: Array, state: Array, final: bool
    ) -> Array:
        """A solver. ``prior`` is unused: this field lies on subvoxels, and is estimated."""
        if self._chain is None:
            tissues = np.array(self._subdivision.tissues)
            start = tissues[evidence[: len(tissues)].argmax(axis=0)]
            self._chain = SubvoxelChain(lattice, self._subdivision, start, self._seed)
            self._samples = self._samples or min(max(_VISITS // len(lattice), _FEWEST_SWEEPS), _MOST_SWEEPS)
            for _ in range(2 * self._samples):
                self._chain.sweep(evidence, self.beta, self.costs, state)
        state[:], self._new_patterns = 0, np.zeros(())
        sweeps = max(4 * self._samples, _FINAL_SWEEPS) if final else self._samples
        for _ in range(sweeps):
            self._chain.sweep(evidence, self.beta, self.costs, state)
            if not final:
                self._new_patterns = self._new_patterns + self._chain.count_patterns(
                    1 + _COUNTED_SITES // sweeps
                )
        state /= sweeps
        return state

    def refit(self) -> None:
        """Estimate the field from the samples."""
        assert self._chain is not None
        step = self.schedule.step
        self._patterns = (1 - step) * self._patterns + step * self._new_patterns / self._samples
        self.beta, self.costs = maximise_pseudo_likelihood(
            self._patterns, self._chain.weights, self._subdivision.tissues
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
