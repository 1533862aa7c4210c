"""What the atlas expects at each place of a scan, before the intensities are looked at."""

from dataclasses import dataclass

import numpy as np

from .._filters import gaussian, ramp
from .._threads import map_threads
from ..tissues import CSF, GM, WM
from ..volume import Array
from ._atlas import sum_tissues
from ._classes import (
    BONE,
    BRAINSTEM,
    CEREBELLAR_WHITE,
    CORTEX,
    GREY_CLASSES,
    NUCLEI,
    OUTER_CSF,
    PLEXUS,
    VENTRICLES,
    WHITE,
    WHITE_CLASSES,
)

_STRAY, _STRAY_MM = 0.15, 4.0  # this share of each prior is spread out, since registration errs
_NO_CORTEX, _CORTEX = 0.22, 0.36  # smoothed GM prior
_OFF_WALL, _ON_WALL = 0.003, 0.04
_LESION_SHARPNESS = 6
_HINDBRAIN_LESIONS = 0.3  # against cerebral WM


@dataclass(frozen=True, eq=False)
class Layout:
    """Maps on one grid."""

    tissues: Array
    """GM, WM and CSF, which sum to 1. What lies beyond the cavity counts as CSF."""
    shares: Array
    """(class, i, j, k): if a voxel is GM, or WM, the chance that it is of each class of that tissue."""
    inside: Array
    """Falls from 1 to 0 across the brain's outer surface."""
    bare: Array
    """1 where no GM is near, so that CSF may border on WM."""
    foreign: Array
    """The prior of what is no brain tissue and no CSF: dura, vessels, choroid plexus, bone and fat."""
    ventricular: Array
    """1 in and beside the ventricles."""
    lining: Array
    """1 on the ventricles' walls and the septum, which are bright on FLAIR in health too."""
    deep_white: Array
    """1 in WM that is far from any GM, where a lesion can be told from it."""

    @classmethod
    def from_classes(cls, classes: Array, spacing: Array) -> "Layout":
        """From the (class, i, j, k) priors of the classes inside the skull."""
        tissues = sum_tissues(classes)
        beyond = np.clip(1 - tissues.sum(axis=0), 0, 1)
        inner = classes[VENTRICLES] + classes[PLEXUS]
        white = classes[WHITE] + _HINDBRAIN_LESIONS * (classes[CEREBELLAR_WHITE] + classes[BRAINSTEM])
        jobs = [
            *((tissue, _STRAY_MM) for tissue in tissues),
            (tissues[GM], 2.5),
            (beyond + classes[OUTER_CSF], 1.0),
            (beyond, 1.0),
            (tissues[GM] + tissues[WM] + inner, 1.4),
            (inner, 3.0),
            (inner, 1.4),
            (white, 1.4),
            (white, 4.0),
            (tissues[GM] + classes[PLEXUS] + classes[OUTER_CSF] + beyond, 1.4),
            *((prior, 1.6) for prior in classes[:VENTRICLES]),
        ]
        smooth = map_threads(lambda job: gaussian(job[0], job[1] / spacing), jobs)
        cortex, meninges, bone, brain, ventricles, walls, near_white, much_white, not_white = smooth[3:12]
        tissues += np.float32(_STRAY) * (np.stack(smooth[:3]) - tissues)
        tissues[CSF] = np.maximum(1 - tissues[GM] - tissues[WM], 0)
        shares = np.stack(smooth[12:])
        for part in GREY_CLASSES, WHITE_CLASSES:
            shares[part] /= shares[part].sum(axis=0) + np.float32(0.02)
        return cls(
            tissues=tissues,
            shares=shares,
            inside=ramp(brain, 0.2, 0.6),
            bare=np.maximum(ramp(cortex, _CORTEX, _NO_CORTEX), np.float32(1e-6)),
            foreign=0.3 * meninges**2 + 0.7 * bone + classes[PLEXUS] + np.float32(1e-5),
            ventricular=ramp(ventricles, 0.02, 0.15),
            lining=ramp(walls, _OFF_WALL, _ON_WALL),
            deep_white=(near_white / (near_white + not_white + np.float32(0.02))) ** _LESION_SHARPNESS
            * ramp(much_white, 0.2, 0.4),
        )


def classes_from_tissues(tissues: Array, nuclei: Array | None, interior: Array) -> Array:
    """The classes' priors from a user's maps of GM, WM and CSF, and of up to three grey nuclei.

    Further nuclei share the last one's class. CSF counts as ventricles as far as it is ``interior``.
    """
    classes = np.zeros((BONE, *tissues.shape[1:]), np.float32)
    classes[[CORTEX, WHITE]] = tissues[[GM, WM]]
    classes[VENTRICLES], classes[OUTER_CSF] = tissues[CSF] * interior, tissues[CSF] * (1 - interior)
    for number, nucleus in enumerate(() if nuclei is None else np.clip(nuclei, 0, 1)):
        classes *= 1 - nucleus
        classes[NUCLEI[min(number, len(NUCLEI) - 1)]] += nucleus
    return classes
