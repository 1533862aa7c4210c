"""Which relaxation times a set of spin-echo images can determine. All times are in seconds."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import InputError

TYPICAL_T1, TYPICAL_T2 = 1.0, 0.08

_ALIKE = 0.01  # weightings that differ by less count as one
_LARGEST_GAIN = 100  # of noise: 1 % of the brightest image would then leave a time 100 % uncertain


class Determined(NamedTuple):
    """Whether a series gives each relaxation time."""

    t1: bool
    t2: bool


def determined_times(repetition_times: Sequence[float], echo_times: Sequence[float]) -> Determined:
    """If the series gives neither time, an InputError says why."""
    tr, te = np.array(repetition_times, float), np.array(echo_times, float)
    for repetition, echo in zip(tr, te, strict=True):
        if not (0.01 <= repetition <= 100 and 5e-4 <= echo < min(repetition, 3)):
            raise InputError(
                f"TR {1000 * repetition:g} ms with TE {1000 * echo:g} ms is no spin echo; check their order "
                "and units: options take milliseconds, and sidecars seconds"
            )
    recovery, decay = 1 - np.exp(-tr / TYPICAL_T1), np.exp(-te / TYPICAL_T2)
    varies = Determined(t1=bool(np.ptp(np.log(recovery)) > _ALIKE), t2=bool(np.ptp(np.log(decay)) > _ALIKE))
    if not any(varies):
        raise InputError(
            "the images have one TR and one TE, or nearly, which determines no map; "
            "give images with different TRs for T1, or different TEs for T2"
        )
    signal = recovery * decay
    slopes = np.stack([signal, tr / TYPICAL_T1 * (1 - recovery) * decay, te / TYPICAL_T2 * signal])
    slopes = slopes[[True, *varies]] / signal.max()
    gains = np.sqrt(np.diag(np.linalg.inv(slopes @ slopes.T + 1e-12 * np.eye(len(slopes)))))
    if gains[1:].max() > _LARGEST_GAIN and all(varies):
        raise InputError(
            "the TRs and TEs of these images cannot tell T1 from T2; give three or more images, "
            "among them two that differ clearly in TR alone and two in TE alone"
        )
    if gains[1:].max() > _LARGEST_GAIN:
        time, name = ("TR", "T1") if varies.t1 else ("TE", "T2")
        raise InputError(
            f"the {time}s are too close to determine {name}; give images whose {time}s differ more"
        )
    return varies
