"""The E-step: class posteriors from the evidence and the spatial prior."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..volume import Array
from ._hcf import highest_confidence_first
from ._spatial import SpatialPrior
from ._sweeps import sweep
from .lattice import Lattice

Solver = Callable[[Lattice, SpatialPrior, Array, Array, bool], Array]
"""``solve(lattice, prior, evidence, state, final)`` returns the (class, site) posteriors.

It advances ``state``, which is all zero at first, and may overwrite ``evidence``. ``final`` asks for
the finished classification, rather than one step between two M-steps.
"""

_MOST_SWEEPS = 20
_SETTLED = 1e-4  # share of the sites that may still change


def _given_neighbours(lattice: Lattice, prior: SpatialPrior, evidence: Array, state: Array) -> Array:
    """Bach Cuadra et al. (2005), equation 51."""
    sweep(lattice, prior, evidence, state, out=evidence)
    return evidence


def _ignoring_neighbours(lattice: Lattice, prior: SpatialPrior, evidence: Array, state: Array) -> None:
    sweep(lattice, replace(prior, beta=0.0), evidence, state, hard=True)


def _mean_field(lattice: Lattice, prior: SpatialPrior, evidence: Array, state: Array, final: bool) -> Array:
    sweep(lattice, prior, evidence, state)
    return _given_neighbours(lattice, prior, evidence, state) if final else state


def _icm(lattice: Lattice, prior: SpatialPrior, evidence: Array, state: Array, final: bool) -> Array:
    if not state.any():
        _ignoring_neighbours(lattice, prior, evidence, state)
    sweep(lattice, prior, evidence, state, hard=True)
    for _ in range(_MOST_SWEEPS if final else 0):
        before = state > 0
        sweep(lattice, prior, evidence, state, hard=True)
        if np.count_nonzero(before > (state > 0)) <= _SETTLED * len(lattice):
            break
    return _given_neighbours(lattice, prior, evidence, state)


def _hard_icm(lattice: Lattice, prior: SpatialPrior, evidence: Array, state: Array, final: bool) -> Array:
    """Wang et al. (2016), equations 16 and 17: the M-step is given the labels, not the posteriors."""
    posteriors = _icm(lattice, prior, evidence, state, final)
    return posteriors if final else state


def _ml_icm(lattice: Lattice, prior: SpatialPrior, evidence: Array, state: Array, final: bool) -> Array:
    """Bach Cuadra et al. (2005), equations 56 and 57: until the end, neighbours go by intensity."""
    _ignoring_neighbours(lattice, prior, evidence, state)
    if final:
        return _icm(lattice, prior, evidence, state, final)
    return _given_neighbours(lattice, prior, evidence, state)


def _hcf(lattice: Lattice, prior: SpatialPrior, evidence: Array, state: Array, final: bool) -> Array:
    """Between M-steps the labels stay committed, which is far quicker; the last run starts from none."""
    if final:
        state[:] = 0
    highest_confidence_first(lattice, prior, evidence, state)
    return _given_neighbours(lattice, prior, evidence, state)


SOLVERS: dict[str, Solver] = {
    "mean-field": _mean_field,
    "icm": _icm,
    "hard-icm": _hard_icm,
    "ml-icm": _ml_icm,
    "hcf": _hcf,
}
