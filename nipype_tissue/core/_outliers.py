"""Which values of a group lie far from the rest."""

import math
from collections.abc import Sequence
from statistics import median

LIMIT = 3.5
"""A modified z-score beyond this marks an outlier (Iglewicz and Hoaglin 1993)."""
FEWEST = 5
"""Fewer values than this say too little about their spread."""
_LEAST_SPREAD = 0.02


def modified_z_scores(values: Sequence[float | None]) -> list[float]:
    """Each value's distance from the median, in robust SDs; 0 for a missing one, and in a small group.

    The SD is at least 2 % of the median, so that near-identical scans are not flagged for trifles.
    """
    known = [value for value in values if value is not None and math.isfinite(value)]
    if len(known) < FEWEST:
        return [0.0] * len(values)
    centre = median(known)
    spread = max(1.4826 * median(abs(value - centre) for value in known), _LEAST_SPREAD * abs(centre))
    return [
        (value - centre) / spread if spread and value is not None and math.isfinite(value) else 0.0
        for value in values
    ]
