"""The ways in which an atlas's tissue priors enter the evidence for each class."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ...methods import Method
from ..tissues import CSF
from ..volume import Array
from .classes import VESSEL, VoxelClass, pure
from .lattice import Lattice
from .priors import Priors, complete, log_class_priors, sample

AtlasEvidence = Callable[[Lattice], Array]
"""Gives what the atlas adds to the (class, site) log evidence, on any lattice over the scan."""

AtlasTerm = Callable[[Priors, Sequence[VoxelClass], Method], AtlasEvidence]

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


def _log(priors: Priors, classes: Sequence[VoxelClass], method: Method) -> AtlasEvidence:
    return partial(sample, log_class_priors(priors, classes, method.gamma))


def _linear(priors: Priors, classes: Sequence[VoxelClass], method: Method) -> AtlasEvidence:
    """Bach Cuadra et al. (2005), equation 21: each neighbour adds ``beta gamma P_A / distance``."""
    tissues = complete(priors.tissues)

    def evidence(lattice: Lattice) -> Array:
        maps = _class_priors(sample(tissues, lattice), classes, method)
        maps *= np.float32(method.gamma * np.sum(method.beta / lattice.neighbours(method.neighbours)[1]))
        return maps

    return evidence


def _mixing(priors: Priors, classes: Sequence[VoxelClass], method: Method) -> AtlasEvidence:
    """Dugas-Phocion et al. (2004), equation 1: the atlas gives each voxel's mixing weights."""
    tissues = complete(priors.tissues)

    def evidence(lattice: Lattice) -> Array:
        maps = _class_priors(sample(tissues, lattice) + np.float32(_FLOOR), classes, method)
        np.log(np.maximum(maps, 1e-30, out=maps), out=maps)
        maps *= np.float32(method.gamma)
        return maps

    return evidence


ATLAS_TERMS: dict[str, AtlasTerm] = {"log": _log, "linear": _linear, "mixing": _mixing}
