"""What the EM loop asks of an intensity model."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....methods import Method
from ...numerics.threads import run_chunks
from ...tissues import GM, TISSUES, WM
from ...volume import Array
from .._moments import weighted_moments
from .._solvers import Solver
from ..classes import VoxelClass, indicators, pure
from ..densities import evaluate
from ..lattice import Lattice
from ..priors import Priors

EXCLUDED = np.float32(-40)
"""The log evidence for a class that a voxel is not in, in a model that has no doubts."""

_TOLERANCE = 1e-3  # of the range of the tissue means


@dataclass(frozen=True, eq=False)
class Samples:
    """What a model starts from."""

    lattice: Lattice
    images: Array
    """(channel, i, j, k) on the whole grid, before bias correction."""
    values: Array
    """(channel, site); NaN where a channel does not cover a site."""
    labels: Array
    """The first guess at each site's tissue, as an index; -1 where there is none."""
    noise: Array
    """Standard deviation in each channel, before any denoising."""
    has_priors: bool
    tissues: tuple[str, ...] = TISSUES
    """The names of what has an intensity of its own. Classes hold one or two of these."""
    priors: Priors | None = None
    """For a model that fits them itself."""


class IntensityModel(ABC):
    """Class densities and their M-step. ``means`` and ``covariances`` are the pure tissues'."""

    classes: tuple[VoxelClass, ...]
    solver: Solver | None = None
    """Its own E-step, if its Markov random field lies on something other than voxels."""
    holds_priors = False
    """Whether its likelihoods have the atlas term in them."""
    settled = True
    """False while parameters other than the means still move."""
    even_tissues: tuple[int, ...] = (GM, WM)
    """Those whose intensity is the same everywhere but for the bias field, which is fitted to them."""

    def __init__(self, samples: Samples, method: Method | None = None) -> None:
        self.tissues, count = samples.tissues, len(samples.tissues)
        spread = np.nanstd(samples.values, axis=1, dtype=np.float64)
        #: Added to every covariance, so that none is singular.
        self.ridge = np.diag(np.square(1e-3 * np.maximum(spread, 1e-6)))
        self.means = np.tile(np.nanmean(samples.values, axis=1, dtype=np.float64), (count, 1))
        self.covariances = np.tile(np.diag(spread**2) + self.ridge, (count, 1, 1))
        self.fit_tissues(samples.values, indicators(samples.labels, count))

    @abstractmethod
    def class_log_densities(self, values: Array, channels: Array) -> Array:
        """(class, site) log densities of values that hold only these channels."""

    @abstractmethod
    def refit(self, values: Array, memberships: Array) -> None:
        """The M-step, from (class, site) memberships."""

    def refit_details(self) -> None:  # noqa: B027
        """The part of the last ``refit`` that the bias field does not need, and so is done beside it."""

    def log_likelihood(self, values: Array) -> Array:
        """(class, site) log densities of (channel, site) values, times any mixing weights."""
        return evaluate(self.class_log_densities, values)

    def evidence(self, values: Array, log_priors: Array | None) -> Array:
        """What intensity and atlas say for each (class, site)."""
        found = self.log_likelihood(values)
        if log_priors is not None:
            run_chunks(
                lambda part: np.add(found[:, part], log_priors[:, part], out=found[:, part]), values.shape[1]
            )
        return found

    def priors_on(self, lattice: Lattice) -> Array | None:
        """What ``classify`` takes as its priors, if the model holds its own."""
        return None

    def classify(self, values: Array, lattice: Lattice, priors: Array | None) -> tuple[Array, Array | None]:
        """The evidence on any lattice over the scan, and the mixtures' shares if the means are local."""
        return self.evidence(values, priors), None

    def pure_weights(self, memberships: Array) -> Array:
        """(tissue, site) weights of the voxels that show each tissue's own intensity."""
        return memberships[self.pure_rows()]

    def expected(self, tissues: list[int], channel: int) -> Array:
        """What these tissues show in a channel without a bias field: (tissue, 1), or (tissue, site)."""
        return self.means[tissues, channel, None].astype(np.float32)

    def pure_rows(self) -> list[int]:
        """Where each tissue's pure class stands in ``classes``."""
        return [self.classes.index(pure(tissue, self.tissues)) for tissue in range(len(self.tissues))]

    def fit_tissues(self, values: Array, weights: Array) -> None:
        """Set each tissue's moments from (tissue, site) weights. One that has emptied keeps its own."""
        for tissue, members in enumerate(weights):
            if moments := weighted_moments(values, members):
                self.means[tissue], self.covariances[tissue] = moments[0], moments[1] + self.ridge

    def has_converged(self, change: Array, iterations: int) -> bool:
        """Whether the loop may stop, given how far each (tissue, channel) mean last moved."""
        still = bool((change <= _TOLERANCE * np.ptp(self.means, axis=0)).all())
        return iterations > 3 and still and self.settled

    def estimates(self) -> dict[str, Any]:
        """What it has fitted besides the means and covariances, for the record."""
        return {}

    def finish(self) -> None:  # noqa: B027
        """Called once the parameters are estimated, before all voxels are classified."""
