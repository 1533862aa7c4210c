"""Which tissues each structure of the atlas may hold.

A voxel's share of a tissue is divided among the structures in proportion to prior times claim.
"""

from typing import NamedTuple

Weights = tuple[float, float, float]
"""For GM, WM and CSF."""

CORTEX, OUTER_CSF = 3, 24


class Claim(NamedTuple):
    region: int
    weights: Weights
    keeps: Weights | None = None
    """The large structures pool what they win, and divide it again by these. So WM can hold its border
    against a nucleus, which looks partly grey, and yet take nothing from the cortex."""


_WHITE = (0.3, 1, 0), (0.01, 1, 0)
_SHEET = (1, 0.02, 0), (1, 0.001, 0)
_BY_SIDE: dict[tuple[int, int], tuple[Weights, ...]] = {
    (2, 41): _WHITE,
    (7, 46): _WHITE,
    (8, 47): _SHEET,
    # A ventricle's wall is often taken for GM.
    (4, 43): ((0.2, 0.02, 1),),
    (5, 44): ((0.2, 0.02, 1),),
    (14, 15): ((0.1, 0.01, 1),),
    (10, 49): ((1, 3, 0),),
    (11, 50): ((1, 0.3, 0),),
    (12, 51): ((0.5, 0.1, 0),),
    (13, 52): ((0.7, 0.8, 0),),
    (17, 53): ((0.5, 0.1, 0),),
    (18, 54): ((0.35, 0.05, 0),),
    (26, 58): ((1, 0.1, 0),),
    (28, 60): ((0.5, 1, 0),),
}

CLAIMS = {number: Claim(number, *row) for numbers, row in _BY_SIDE.items() for number in numbers} | {
    3: Claim(CORTEX, *_SHEET),
    42: Claim(CORTEX, *_SHEET),
    # The choroid plexus counts as part of its ventricle.
    31: Claim(4, (0.2, 0.02, 1)),
    63: Claim(43, (0.2, 0.02, 1)),
    16: Claim(16, (1, 1, 0)),
}
"""By the atlas's number. What no listed structure covers is taken for the CSF around the brain."""

_HOSTS = {
    2: (10, 11, 12, 13, 26, 4, 5, 31),
    41: (49, 50, 51, 52, 58, 43, 44, 63),
    CORTEX: (17, 53, 18, 54),
}
CLAIMS_OF_THE_REST = CLAIMS | {
    number: Claim(host, (*CLAIMS[number].weights[:2], 0))
    for host, numbers in _HOSTS.items()
    for number in numbers
}
"""Once the network has taken the deep structures, what is left in their place goes to its neighbour."""

OUTSIDE = Claim(OUTER_CSF, (0.15, 0.01, 1), (0, 0, 1))

LESIONS = 77
"""The atlas's WM lesions, whose prior counts as that of the WM on their side."""
