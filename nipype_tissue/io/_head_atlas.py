"""Read the shipped atlas of the whole head, which lies in the space of the ICBM 2009c template."""

from functools import cache

import numpy as np

from ..core.volume import Volume
from ..data import HEAD_CLASSES, HEAD_STRUCTURES


@cache  # Three steps use it, and it takes a tenth of a second to unpack.
def read_head_classes() -> Volume:
    """The uint8 (class, i, j, k) priors of ``core.anatomy``'s classes at 2 mm; 255 is certain."""
    with np.load(HEAD_CLASSES) as saved:
        return Volume(saved["maps"], saved["affine"])


def read_structures() -> dict[int, Volume]:
    """Each brain structure's uint8 prior at 1 mm, cropped to it, by FreeSurfer's number; 255 is certain."""
    with np.load(HEAD_STRUCTURES) as saved:
        numbers = [int(key.removeprefix("map_")) for key in saved if key.startswith("map_")]
        return {number: Volume(saved[f"map_{number}"], saved[f"affine_{number}"]) for number in numbers}
