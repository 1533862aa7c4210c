"""When Monte Carlo EM has converged, although its estimates never stop moving."""

import numpy as np

from ..volume import Array

_DRIFT = 2e-3  # of a parameter in an iteration
_WINDOW = 6  # the fewest iterations over which drift is judged
_SEARCH, _FREE, _AVERAGE = range(3)


class Schedule:
    """Three stages: a search and a free fit, each until no parameter drifts, then an average.

    As in stochastic approximation EM, few samples are drawn in an iteration and the last M-step uses
    those of many. The steps before it stay at full length, since shrinking ones freeze a slow EM.
    """

    def __init__(self, *, patience: int, averaged: int) -> None:
        """After ``patience`` iterations the search ends, and the free fit puts up with ever more drift."""
        self._patience, self._averaged, self._stage = patience, averaged, _SEARCH
        self._history: list[Array] = []
        self._sums: dict[str, Array] = {}

    @property
    def searching(self) -> bool:
        """Whether this is the first stage."""
        return self._stage == _SEARCH

    @property
    def finished(self) -> bool:
        """Whether enough iterations have been averaged."""
        return self._stage == _AVERAGE and len(self._history) >= self._averaged

    def statistic(self, name: str, latest: Array) -> Array:
        """What this iteration's M-step should use: the latest samples' statistic, or at the end its mean."""
        if self._stage < _AVERAGE:
            return latest
        count = len(self._history) + 1
        self._sums[name] = self._sums.get(name, 0) + latest
        return self._sums[name] / count if count >= self._averaged else latest

    def advance(self, parameters: Array) -> None:
        """End an iteration with these estimates."""
        self._history.append(parameters)
        # The longer a stage has run, the slower the drift that is left, and the longer the look.
        changes = np.diff(self._history, axis=0)[-max(_WINDOW, len(self._history) // 2) :]
        if self._stage < _AVERAGE and len(changes) >= _WINDOW:
            noise = 2 * changes.std(axis=0) / len(changes)
            # On real scans the widths creep on for hundreds of iterations, which barely moves the volumes.
            overtime = len(self._history) / self._patience
            still = (np.abs(changes.mean(axis=0)) <= _DRIFT * max(1, overtime**2 / 2) + noise).all()
            if still or (self.searching and overtime >= 1):
                self._stage, self._history = self._stage + 1, []
