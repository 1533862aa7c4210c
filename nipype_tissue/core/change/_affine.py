"""An affine fit that treats both visits alike: each takes half of every step (Reuter et al. 2010)."""

import numpy as np

from ..volume import Array, Volume
from ._halfway import SIGNS, Halfway
from ._regression import cauchy, contrast_terms, robust_fit
from ._sites import Detail, Sites

_STEP_MM = 0.7
_ROUNDS = 10
_STALE_MM, _SETTLED_MM = 0.4, 0.003


def fit_affine(halfway: Halfway, images: list[Volume], sites: Sites) -> Halfway:
    """Match two smooth images at the sites, by Gauss-Newton steps.

    Differences of bias, contrast and sharpness are fitted too, since each would seem to move the edges.
    """
    points = sites.points()
    centre = points.mean(axis=1)
    radius = np.sqrt(np.square(points - centre[:, None]).sum(axis=0).mean())
    local = np.vstack([(points - centre[:, None]) / radius, np.ones_like(points[:1])])
    to_local = np.diag([*[1 / radius] * 3, 1])
    to_local[:3, 3] = -centre / radius
    moved, trust = np.inf, None
    for _ in range(_ROUNDS):
        before, after = halfway.sample(images, points)
        if moved > _STALE_MM:
            mean, moved = (before + after) / 2, 0.0
            detail = Detail(sites, mean)
            slopes, curvatures = _derivatives(halfway, images, points, mean)
            moves = [slope * coordinate for slope in map(detail, slopes) for coordinate in local]
            terms = np.array([*moves, *map(detail, [*curvatures, *contrast_terms(mean)])])
        difference = detail(after - before)
        found = robust_fit(terms, difference, trust)
        # Borders that moved on their own, as a ventricle's do, lose their say round by round.
        trust, step = cauchy(difference - found @ terms), -found[:12].reshape(3, 4)
        half = np.vstack([step @ to_local, np.zeros(4)]) / 2
        halfway = Halfway((halfway.affines[0] @ (np.eye(4) - half), halfway.affines[1] @ (np.eye(4) + half)))
        moved += (length := float(np.abs(step).max()))
        if length < _SETTLED_MM:
            break
    return halfway


def _derivatives(
    halfway: Halfway, images: list[Volume], points: Array, mean: Array
) -> tuple[list[Array], list[Array]]:
    """The mean image's first and second differences along the world's axes."""
    slopes, curvatures = [], []
    for step in np.eye(3, dtype=np.float32)[..., None] * np.float32(_STEP_MM):
        back, forth = (np.add(*halfway.sample(images, points + sign * step)) / 2 for sign in SIGNS)
        slopes.append((forth - back) / (2 * _STEP_MM))
        curvatures.append(forth + back - 2 * mean)
    return slopes, curvatures
