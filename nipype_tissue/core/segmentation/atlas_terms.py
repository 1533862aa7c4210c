"""The ways in which an atlas's tissue priors enter the evidence for each class."""

from collections.abc import Callable, Sequence

import numpy as np

from ...methods import Method
from ..tissues import CSF
from ..volume import Array
from .classes import VESSEL, VoxelClass
from .lattice import Lattice
from .priors import Priors, add_log_priors, complete, sample

AtlasTerm = Callable[[Array, Priors, Sequence[VoxelClass], Lattice, Method], None]
"""Adds to the (class, site) evidence, its first argument."""

_FLOOR = 1e-3  # keeps a misplaced atlas from forbidding a tissue


def class_priors(tissues: Array, classes: Sequence[VoxelClass]) -> Array:
    """(class, site) priors that sum to 1, from (tissue, site) ones.

    A mixture gets twice the geometric mean of its tissues' (Bach Cuadra et al. 2005, equation 22),
    shared among the classes that mix the same two. Vessels have the prior of CSF, of which their
    model takes a part, and any other class with no tissue has 1; neither counts towards the sum.
    """
    kinds = [c.tissues for c in classes]
    priors = np.ones((len(classes), tissues.shape[1]), np.float32)
    for row, kind in zip(priors, kinds, strict=True):
        if len(kind) == 1:
            row[:] = tissues[kind[0]]
        elif kind:
            row[:] = 2 * np.sqrt(tissues[kind[0]] * tissues[kind[1]]) / kinds.count(kind)
    total = sum(row for row, kind in zip(priors, kinds, strict=True) if kind)
    for row, voxel_class in zip(priors, classes, strict=True):
        if voxel_class == VESSEL:
            row[:] = tissues[CSF] / total
        elif voxel_class.tissues:
            row /= total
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
    evidence += np.float32(weight) * class_priors(sample(complete(priors.tissues), lattice), classes)


def _mixing(
    evidence: Array, priors: Priors, classes: Sequence[VoxelClass], lattice: Lattice, method: Method
) -> None:
    """Dugas-Phocion et al. (2004), equation 1: the atlas gives each voxel's mixing weights."""
    maps = class_priors(sample(complete(priors.tissues), lattice) + np.float32(_FLOOR), classes)
    evidence += np.float32(method.gamma) * np.log(maps, out=maps)


ATLAS_TERMS: dict[str, AtlasTerm] = {"log": _log, "linear": _linear, "mixing": _mixing}
