"""Find one visit's head in the other's scan, and tell whether it is the same head."""

import numpy as np

from ..registration import Transform, register_affine
from ..registration.channels import local_agreement
from ..registration.pyramid import rescale
from ..volume import Array, Volume

_SAME_HEAD = 0.45  # Two people were seen to reach 0.31, and one person across contrasts to fall to 0.6.


def find_pose(before: Volume, after: Volume) -> Array | None:
    """The rigid 4 x 4 transform from the earlier scan's points to the later's; None if they are two heads."""
    # The search has a fixed and a moving image. The scans' values say which is which, not their order.
    if _key(after) < _key(before):
        back = find_pose(after, before)
        return None if back is None else np.linalg.inv(back)
    first, second = rescale(before, "earlier"), rescale(after, "later")
    searches = (
        lambda: register_affine(first, second, rigid=True, resolution=3),
        lambda: register_affine(first, second, rigid=True, metric="mutual-information"),
        lambda: Transform(first.grid, second.grid, np.eye(4)),
    )
    for search in searches:
        if local_agreement(first, second, found := search()) >= _SAME_HEAD:
            return found.affine
    return None


def _key(scan: Volume) -> tuple[float, ...]:
    return float(scan.data[::4, ::4, ::4].sum(dtype=np.float64)), *scan.affine.ravel().tolist()
