"""The ways in which an atlas's tissue priors enter the evidence for each class."""

from collections.abc import Callable, Sequence

import numpy as np

from ...methods import Method
from ..tissues import CSF
from ..volume import Array
from .classes import VESSEL, VoxelClass, pure
from .lattice import Lattice
from .priors import Priors, add_log_priors, complete, sample

AtlasTerm = Callable[[Array, Priors, Sequence[VoxelClass], Lattice, Method], None]
"""Adds to the (class, site) evidence, its first argument."""

_FLOOR = 1e-3  # keeps a misplaced atlas from forbidding a tissue


def _class_priors(tissues: Array, classes: Sequence[VoxelClass], method: Method) -> Array:
    """(class, site) priors from (tissue, site) ones: Bach Cuadra et al. (2005), equations 22 to 24.

    Classes that mix the same two tissues share that mixture's prior. Those with tissue in them sum
    to 1. Vessels have the prior of CSF, of which their model takes a part, and outliers have 1.
    """
    kinds = [c.tissues for c in classes]
    priors = np.ones((len(classes), tissues.shape[1]), np.float32)
    for row, kind in zip(priors, kinds, strict=True):
        if len(kind) == 1:
            row[:] = tissues[kind[0]] ** method.epsilon_pure
        elif kind:
            mixed = 2 * np.sqrt(tissues[kind[0]] * tissues[kind[1]])
            row[:] = mixed**method.epsilon_mixed / kinds.count(kind)
    total = sum(row for row, kind in zip(priors, kinds, strict=True) if kind) + np.float32(1e-30)
    for row, kind in zip(priors, kinds, strict=True):
        if kind:
            row /= total
    if VESSEL in classes:
        priors[classes.index(VESSEL)] = priors[classes.index(pure(CSF))]
    return priors


def _log(
    evidence: Array, priors: Priors, classes: Sequence[VoxelClass], lattice: Lattice, method: Method
) -> None:
    add_log_priors(evidence, priors, classes, lattice, method.gamma)


def _linear(
    evidence: Array, priors: Priors, classes: Sequence[VoxelClass], lattice: Lattice, method: Method
) -> None:
    """Bach Cuadra et al. (2005), equation 21: each neighbour adds ``beta gamma P_A / distance``."""
    weight = method.gamma * np.sum(method.beta / lattice.neighbours(method.neighbours)[1])
    evidence += np.float32(weight) * _class_priors(sample(complete(priors.tissues), lattice), classes, method)


def _mixing(
    evidence: Array, priors: Priors, classes: Sequence[VoxelClass], lattice: Lattice, method: Method
) -> None:
    """Dugas-Phocion et al. (2004), equation 1: the atlas gives each voxel's mixing weights."""
    maps = _class_priors(sample(complete(priors.tissues), lattice) + np.float32(_FLOOR), classes, method)
    evidence += np.float32(method.gamma) * np.log(np.maximum(maps, 1e-30, out=maps), out=maps)


ATLAS_TERMS: dict[str, AtlasTerm] = {"log": _log, "linear": _linear, "mixing": _mixing}
