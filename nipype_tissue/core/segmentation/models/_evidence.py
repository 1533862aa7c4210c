"""What the network and the intensities together say for each kind of voxel."""

import numpy as np
from numpy import float32

from ...head.classes import Matter
from ...numerics.jit import inline, kernel
from ...numerics.lanes import (
    WIDTH,
    Lanes,
    absolute,
    exp,
    if_equal,
    if_less,
    load_safely,
    repeated,
    root,
    store_first,
)
from ...numerics.threads import run_slabs, slab_count
from ...volume import Array
from ..classes import CSF_WM, FIVE_CLASSES, FOREIGN, LESION

CLASSES = (*FIVE_CLASSES, CSF_WM, FOREIGN, LESION)
_CSF, _CSF_GM, _GM, _GM_WM, _WM, _CSF_WM, _FOREIGN, _LESION = range(len(CLASSES))
_GREY, _WHITE, _FLUID, _ILL, _MASS = map(int, list(Matter)[: Matter.MEMBRANE])
_ROOT_TWO_PI = float(np.sqrt(2 * np.pi))
_FLOOR = 0.01  # the network is never quite sure that a tissue is absent
_WET = 0.3  # the share of CSF that is expected in a mass, and in what is not brain
_LOG_MIXED = float(np.log(4))  # twice the chance of two unlike halves, since a border seldom lies midway
_SHARE_PRECISION = 10.0  # of the network's share within a mixture
_BARE = -6.0  # WM meets CSF only where there is no cortex


def weigh(
    values: Array, means: Array, prior: Array, widths: Array, brightest: Array, gamma: float
) -> tuple[Array, Array]:
    """The (class, site) log evidence for ``CLASSES``, and the share of each mixture's second tissue.

    The row of lesions holds the largest of the others, so that their odds can be added to it.

    Parameters
    ----------
    values, means
        (channel, site), with NaN for a gap, and (tissue, channel, site).
    prior
        The network's GM, WM, CSF, lesion and mass at each site. What they leave of 1 is not brain.
    widths, brightest
        For each channel, the standard deviation about a tissue's local mean, and the largest mean. Other
        matter may have any intensity up to that.
    """
    evidence, shares = (np.empty((rows, values.shape[1]), np.float32) for rows in (len(CLASSES), 3))
    channels = np.array([1 / widths, np.log(widths * _ROOT_TWO_PI / brightest)], np.float32)
    values, means, prior = (np.require(array, np.float32, ["C", "W"]) for array in (values, means, prior))
    arguments = values, means, prior, channels, float32(gamma), evidence, shares
    run_slabs(_weigh, values.shape[1], *arguments, slabs=slab_count(evidence.size))
    return evidence, shares


@inline
def _log(x: Lanes) -> Lanes:
    """log(x) for x from 1e-9 to 100, to 0.002, from a 16th root."""
    x = root(root(root(root(if_less(x, 1e-9, 1e-9, x)))))
    z = (x - 1) / (x + 1)
    s = z * z
    return 32 * z * (1 + s * (1 / 3 + s * (1 / 5 + s * (1 / 7 + s * (1 / 9 + s * (1 / 8))))))


@inline
def _clip(x: Lanes, low: float, high: float) -> Lanes:
    return if_less(x, low, low, if_less(high, x, high, x))


@inline
def _mills(z: Lanes) -> Lanes:
    """A normal tail over its density, for z >= 0, to 0.3 % (Borjesson and Sundberg 1979)."""
    return 1 / (0.661 * z + 0.339 * root(z * z + 5.51))


@inline
def _mixture(first: Lanes, second: Lanes, cross: Lanes, expected: Lanes) -> tuple[Lanes, Lanes]:
    """Santago and Gage (1993): any blend of two means, with noise. Gives its log likelihood and share.

    The arguments are the squared distances to the two means, in standard deviations, the product of the two
    offsets, and the share that the network expects.
    """
    length = root(_clip(first + second - 2 * cross, 0.04, 1e12))
    along = (first - cross) / length
    near = if_less(along, length - along, along, length - along)
    far, past = length - near, if_less(near, 0, near, 0)
    # Both densities are scaled by that of the nearest blend, so that neither underflows.
    at_near, at_far = exp(-0.5 * (near * near - past * past)), exp(-0.5 * (far * far - past * past))
    tail = at_near * _mills(absolute(near))
    mass = _clip(if_less(0, near, _ROOT_TWO_PI - tail, tail) - at_far * _mills(far), 1e-6, 1e12)
    share = (near + (at_near - at_far) / mass) / length
    share = if_less(along, length - along, share, 1 - share)
    share += (expected - share) * _SHARE_PRECISION / (length * length + _SHARE_PRECISION)
    gap = _clip(first - along * along, 0, 1e12) + past * past
    return _log(mass / length) - 0.5 * gap, _clip(share, 0, 1)


@kernel
def _weigh(
    start: int,
    stop: int,
    values: Array,
    means: Array,
    prior: Array,
    channels: Array,
    gamma: float32,
    evidence: Array,
    shares: Array,
) -> None:
    count, sites = values.shape
    for at in range(start, stop, WIDTH):
        gg = ww = cc = gw = gc = wc = anything = repeated(0)
        for c in range(count):
            y = load_safely(values, c * sites + at)
            known, y = if_equal(y, y, 1, 0), if_equal(y, y, y, 0)
            g = (y - load_safely(means, (_GREY * count + c) * sites + at)) * known * channels[0, c]
            w = (y - load_safely(means, (_WHITE * count + c) * sites + at)) * known * channels[0, c]
            f = (y - load_safely(means, (_FLUID * count + c) * sites + at)) * known * channels[0, c]
            gg, ww, cc, gw, gc, wc = gg + g * g, ww + w * w, cc + f * f, gw + g * w, gc + g * f, wc + w * f
            anything += known * channels[1, c]

        grey, white = load_safely(prior, _GREY * sites + at), load_safely(prior, _WHITE * sites + at)
        fluid, ill = load_safely(prior, _FLUID * sites + at), load_safely(prior, _ILL * sites + at)
        mass = load_safely(prior, _MASS * sites + at)
        foreign = _clip(1 - grey - white - fluid - ill - mass, 0, 1)
        least = _FLOOR * _clip(1 - foreign - mass, 0, 1) + 1e-4
        grey, white, fluid = grey + least, white + ill + least, fluid + _WET * (mass + foreign) + least
        # Two halves of a voxel are each a tissue with the network's probability.
        each = gamma * _log(grey + white + fluid)
        log_grey, log_white, log_fluid = gamma * _log(grey), gamma * _log(white), gamma * _log(fluid)
        both, room = gamma * _LOG_MIXED - each, stop - at
        store_first(evidence, _CSF * sites + at, 2 * log_fluid - each - 0.5 * cc, room)
        store_first(evidence, _GM * sites + at, 2 * log_grey - each - 0.5 * gg, room)
        store_first(evidence, _WM * sites + at, 2 * log_white - each - 0.5 * ww, room)
        likelihood, share = _mixture(gg, cc, gc, fluid / (fluid + grey))
        store_first(evidence, _CSF_GM * sites + at, likelihood + log_fluid + log_grey + both, room)
        store_first(shares, at, share, room)
        likelihood, share = _mixture(gg, ww, gw, white / (white + grey))
        store_first(evidence, _GM_WM * sites + at, likelihood + log_grey + log_white + both, room)
        store_first(shares, sites + at, share, room)
        likelihood, share = _mixture(ww, cc, wc, fluid / (fluid + white))
        likelihood += _BARE * grey
        store_first(evidence, _CSF_WM * sites + at, likelihood + log_fluid + log_white + both, room)
        store_first(shares, 2 * sites + at, share, room)
        log_foreign = gamma * _log(foreign * (foreign + 0.05) + 1e-6)
        store_first(evidence, _FOREIGN * sites + at, anything + log_foreign, room)

        best = load_safely(evidence, at)
        for row in range(1, _LESION):
            other = load_safely(evidence, row * sites + at)
            best = if_less(best, other, other, best)
        store_first(evidence, _LESION * sites + at, best, room)
        # A mass is WM, unless it is within two standard deviations of CSF.
        healthy, solid = load_safely(evidence, _WM * sites + at), best + _clip(0.5 * cc - 2, -8, 8)
        store_first(evidence, _WM * sites + at, if_less(mass, 0.5, healthy, solid), room)
