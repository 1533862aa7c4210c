"""Read the shipped atlas of the whole head, which lies in the space of the ICBM 2009c template."""

from functools import cache

import numpy as np

from ...core.volume import Volume
from ...data import HEAD_OUTLINE, HEAD_STRUCTURES


@cache  # Two steps use it.
def read_head_outline() -> Volume:
    """The uint8 priors of the cerebrum, the cerebellum and the skull's cavity at 2 mm; 255 is certain."""
    with np.load(HEAD_OUTLINE) as saved:
        return Volume(saved["maps"], saved["affine"])


def read_structures() -> dict[int, Volume]:
    """Each brain structure's uint8 prior at 1 mm, cropped to it, by FreeSurfer's number; 255 is certain."""
    with np.load(HEAD_STRUCTURES) as saved:
        numbers = [int(key.removeprefix("map_")) for key in saved if key.startswith("map_")]
        return {number: Volume(saved[f"map_{number}"], saved[f"affine_{number}"]) for number in numbers}
