"""Tissue labels that follow the atlases' protocol, with fractions that agree with them."""

from typing import NamedTuple

import numpy as np

from ..tissues import CSF, GM, MIXEL_LABELS, WM
from ..volume import Array

_SCAN_WEIGHT = np.float32(0.3)  # of the scan's own fractions, against the atlases' votes
_LEAD = np.float32(0.01)


class Decision(NamedTuple):
    """Each voxel's BIDS label, and its (tissue, voxel) fractions."""

    labels: Array
    fractions: Array


def follow_atlases(fractions: Array, shares: Array) -> Decision:
    """BIDS labels and fractions, from measured fractions and the atlases' votes, both (tissue, voxel).

    Votes that ``shares`` lacks of 1 were for no tissue: where all are, the fractions decide. Fractions
    stay as measured unless the label is overruled, and then change just enough for its tissue to lead.
    """
    tissues = np.argmax(shares + _SCAN_WEIGHT * fractions, axis=0)
    overruled = np.flatnonzero(tissues != np.argmax(fractions, axis=0))
    measured = fractions[:, overruled]
    pure = (tissues[overruled] == np.arange(3)[:, None]) * measured.sum(axis=0)
    gap = measured.max(axis=0) - measured[tissues[overruled], np.arange(len(overruled))]
    whole = np.maximum(measured.sum(axis=0), np.float32(1e-20))
    fractions = fractions.copy()
    fractions[:, overruled] += (gap + _LEAD * whole) / (gap + whole) * (pure - measured)
    return Decision(tissues.astype(np.uint8) + 1, fractions)


def overruled_mixels(fractions: Array) -> Array:
    """The five-class label of voxels that two tissues now share."""
    with_csf = fractions[CSF] > np.minimum(fractions[GM], fractions[WM])
    return np.where(with_csf, MIXEL_LABELS["CSF/GM"], MIXEL_LABELS["GM/WM"])
