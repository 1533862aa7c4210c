"""The E-step: class memberships from the evidence and the spatial prior."""

from collections.abc import Callable

from ..volume import Array
from .lattice import Lattice
from .spatial import SpatialPrior
from .sweeps import sweep

Solver = Callable[[Lattice, SpatialPrior, Array, Array], None]
"""Updates the (class, site) memberships, its last argument, in place. All zero means no start."""


def _mean_field(lattice: Lattice, prior: SpatialPrior, evidence: Array, state: Array) -> None:
    sweep(lattice, prior, evidence, state)


def _icm(lattice: Lattice, prior: SpatialPrior, evidence: Array, state: Array) -> None:
    sweep(lattice, prior, evidence, state, hard=True)


SOLVERS: dict[str, Solver] = {"mean-field": _mean_field, "icm": _icm}
