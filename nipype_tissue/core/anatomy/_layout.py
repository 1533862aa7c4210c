"""What the atlas expects at each place of a scan, before the intensities are looked at."""

from collections.abc import Callable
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
        sharp = sum_tissues(classes)
        beyond = np.clip(1 - sharp.sum(axis=0), 0, 1)
        inner = classes[VENTRICLES] + classes[PLEXUS]

        def smooth(data: Array, mm: float, out: Array | None = None) -> Array:
            return gaussian(data, mm / spacing, out=out)

        def tissues() -> Array:
            maps = np.empty_like(sharp)
            for tissue in GM, WM:
                maps[tissue] = sharp[tissue] + np.float32(_STRAY) * (
                    smooth(sharp[tissue], _STRAY_MM) - sharp[tissue]
                )
            maps[CSF] = np.maximum(1 - maps[GM] - maps[WM], 0)
            return maps

        def shares() -> Array:
            maps = np.empty(classes[:VENTRICLES].shape, np.float32)
            for prior, out in zip(classes, maps, strict=False):
                smooth(prior, 1.6, out)
            for part in GREY_CLASSES, WHITE_CLASSES:
                maps[part] /= maps[part].sum(axis=0) + np.float32(0.02)
            return maps

        def foreign() -> Array:
            meninges, bone = smooth(beyond + classes[OUTER_CSF], 1.0), smooth(beyond, 1.0)
            return 0.3 * meninges**2 + 0.7 * bone + classes[PLEXUS] + np.float32(1e-5)

        def deep_white() -> Array:
            white = classes[WHITE] + _HINDBRAIN_LESIONS * (classes[CEREBELLAR_WHITE] + classes[BRAINSTEM])
            near = smooth(white, 1.4)
            other = smooth(sharp[GM] + classes[PLEXUS] + classes[OUTER_CSF] + beyond, 1.4)
            # A power of a tiny number is slow, and lost anyway.
            share = np.maximum(near / (near + other + np.float32(0.02)), np.float32(1e-5))
            return share**_LESION_SHARPNESS * ramp(smooth(white, 4.0), 0.2, 0.4)

        makers: dict[str, Callable[[], Array]] = {
            "shares": shares,
            "deep_white": deep_white,
            "tissues": tissues,
            "foreign": foreign,
            "inside": lambda: ramp(smooth(sharp[GM] + sharp[WM] + inner, 1.4), 0.2, 0.6),
            "bare": lambda: np.maximum(ramp(smooth(sharp[GM], 2.5), _CORTEX, _NO_CORTEX), np.float32(1e-6)),
            "ventricular": lambda: ramp(smooth(inner, 3.0), 0.02, 0.15),
            "lining": lambda: ramp(smooth(inner, 1.4), _OFF_WALL, _ON_WALL),
        }
        return cls(**dict(zip(makers, map_threads(lambda name: makers[name](), [*makers]), strict=True)))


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
