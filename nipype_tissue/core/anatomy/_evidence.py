"""The likelihood of each kind of voxel, where the tissues' means differ from place to place."""

from dataclasses import dataclass

import numpy as np
from numpy import float32

from .._jit import inline, kernel
from ..tissues import CSF, GM, WM
from ..volume import Array

_ROOT_TWO_PI = float32(np.sqrt(2 * np.pi))
_BLOCK = 256
_EVEN_PRECISION = 12  # of a share that is uniform from 0 to 1

# A lesion lies beyond WM in the direction of GM. Where it starts, with WM at 0 and GM at 1:
_BRIGHT_LESION = 1.1  # on a channel whose GM is the brighter
_DARK_LESION = 0.5  # on one whose GM is the darker, if there is no other
_LESION_RANGE = 3.0
_FOREIGN_RANGE = 1.5  # of the brightest tissue's intensity


@dataclass(frozen=True, eq=False)
class Intensities:
    """What holds for the whole scan. Arrays are per channel."""

    means: Array
    """(tissue, channel)."""
    contrast: Array
    widths: Array
    """The standard deviation about a tissue's local mean."""
    widening: float = 1.0
    """How many times wider than measured those are. Lesions are judged by the measured ones."""
    tilt: float = 0.0
    """How far the priors may move the share of WM in a GM/WM voxel. That of CSF follows the image alone."""

    @property
    def give(self) -> float:
        """That move for a unit of log odds: the larger, the less the intensities say of the share."""
        return self.tilt / (float(np.square(self.contrast / self.widths).sum()) + _EVEN_PRECISION)

    def weigh(self, values: Array, local_means: Array, evidence: Array) -> Array:
        """Add the log likelihoods to the (class, site) log priors in ``evidence``, and return the shares.

        ``values`` is (channel, site), with NaN for a gap, and ``local_means`` (tissue, channel, site).
        The classes are those of ``log_priors``. The shares are those of CSF in CSF/GM, of WM in GM/WM, and
        of CSF in CSF/WM.
        """
        step = self.means[GM] - self.means[WM]
        onsets = np.where(step > 0, _BRIGHT_LESION, 0 if (step > 0).any() else _DARK_LESION)
        brightest = np.maximum(np.abs(self.means).max(axis=0), self.contrast)
        channels = np.array(
            [
                1 / self.widths,
                self.widths / np.copysign(np.maximum(np.abs(step), 1e-3 * self.contrast), step),
                onsets,
                np.where(step * (self.means[CSF] - self.means[WM]) > 0, 0, 1e9),  # It ends at CSF.
                np.log(self.widths * _ROOT_TWO_PI / (_FOREIGN_RANGE * brightest)),
                np.log(self.widths * _ROOT_TWO_PI / (_LESION_RANGE * self.contrast)),
            ],
            np.float32,
        )
        values, local_means = (np.require(a, np.float32, ["C", "W"]) for a in (values, local_means))
        shares = np.empty((3, values.shape[1]), np.float32)
        _weigh(
            values,
            local_means,
            channels,
            float32((self.widening**2 - 1) / 2),
            float32(self.tilt),
            evidence,
            shares,
        )
        return shares


@inline
def _exp(x: float32) -> float32:
    """exp(x) for x <= 0, as a 64th power of a short series; unlike libm's it vectorises."""
    t = max(x, float32(-40)) * float32(1 / 64)
    y = float32(1 / 24) + t * float32(1 / 120)
    y = float32(1) + t * (float32(1) + t * (float32(0.5) + t * (float32(1 / 6) + t * y)))
    for _ in range(6):
        y *= y
    return y


@inline
def _log(x: float32) -> float32:
    """log(x) for x from 1e-9 to 100, to 0.002, from a 16th root; unlike libm's it vectorises."""
    root = np.sqrt(np.sqrt(np.sqrt(np.sqrt(x))))
    z = (root - float32(1)) / (root + float32(1))
    s = z * z
    series = float32(1 / 5) + s * (float32(1 / 7) + s * (float32(1 / 9) + s * float32(1 / 8)))
    return float32(32) * z * (float32(1) + s * (float32(1 / 3) + s * series))


@inline
def _mills(z: float32) -> float32:
    """A normal tail over its density, for z >= 0, to 0.3 % (Borjesson and Sundberg 1979)."""
    return float32(1) / (float32(0.661) * z + float32(0.339) * np.sqrt(z * z + float32(5.51)))


@kernel
def _mixture(
    first: Array,
    second: Array,
    cross: Array,
    pull: Array,
    count: int,
    evidence: Array,
    shares: Array,
    gaps: Array,
) -> None:
    """Santago and Gage (1993): any blend of two means is as likely as another, and noise is added.

    The first three arrays are the squared distances to the two means, in standard deviations, and the
    product of the two offsets. ``gaps`` keeps the least squared distance to any blend.
    """
    for v in range(count):
        length = np.sqrt(max(first[v] + second[v] - float32(2) * cross[v], float32(0.04)))
        along = (first[v] - cross[v]) / length
        near = min(along, length - along)
        far, past = length - near, min(near, float32(0))
        # Both densities are scaled by that of the nearest blend, so that neither underflows.
        at_near = _exp(float32(-0.5) * (near * near - past * past))
        at_far = _exp(float32(-0.5) * (far * far - past * past))
        tail = at_near * _mills(abs(near))
        mass = max((_ROOT_TWO_PI - tail if near > 0 else tail) - at_far * _mills(far), float32(1e-6))
        share = (near + (at_near - at_far) / mass) / length
        share = share if along < length - along else float32(1) - share
        shares[v] = min(
            max(share + pull[v] / (length * length + float32(_EVEN_PRECISION)), float32(0)), float32(1)
        )
        gap = max(first[v] - along * along, float32(0)) + past * past
        evidence[v] += _log(max(mass / length, float32(1e-9))) - float32(0.5) * gap
        gaps[v] = min(gaps[v], gap)


@kernel
def _weigh(
    values: Array,
    means: Array,
    channels: Array,
    sharpening: float32,
    tilt: float32,
    evidence: Array,
    shares: Array,
) -> None:
    sums = np.empty((13, _BLOCK), np.float32)
    gg, ww, cc, gw, gc, wc = sums[0], sums[1], sums[2], sums[3], sums[4], sums[5]
    foreign, lesion, signal, depth, gaps, pull = sums[6], sums[7], sums[8], sums[9], sums[10], sums[11]
    for first in range(0, values.shape[1], _BLOCK):
        count = min(_BLOCK, values.shape[1] - first)
        sums[:9], sums[9:11] = 0, 1e9
        for c in range(len(values)):
            seen, scale, per_step, onset = values[c, first:], channels[0, c], channels[1, c], channels[2, c]
            grey, white, fluid = means[0, c, first:], means[1, c, first:], means[2, c, first:]
            end = channels[3, c]
            any_level, lesion_level = channels[4, c], channels[5, c]
            for v in range(count):
                known = float32(seen[v] == seen[v])
                y = seen[v] if known else float32(0)
                g, w, f = (
                    (y - grey[v]) * scale * known,
                    (y - white[v]) * scale * known,
                    (y - fluid[v]) * scale * known,
                )
                gg[v] += g * g
                ww[v] += w * w
                cc[v] += f * f
                gw[v] += g * w
                gc[v] += g * f
                wc[v] += w * f
                foreign[v] += known * any_level
                lesion[v] += known * lesion_level
                signal[v] += abs(y)
                depth[v] = min(
                    depth[v],
                    min(w * per_step - onset, end - float32(8) * f * per_step) if known else float32(1e9),
                )
        csf, gm, wm = evidence[0, first:], evidence[2, first:], evidence[4, first:]
        pull[:] = 0
        _mixture(gg, cc, gc, pull, count, evidence[1, first:], shares[0, first:], gaps)
        _mixture(ww, cc, wc, pull, count, evidence[5, first:], shares[2, first:], gaps)
        for v in range(count):
            pull[v] = tilt * (wm[v] - gm[v])
        _mixture(gg, ww, gw, pull, count, evidence[3, first:], shares[1, first:], gaps)
        for v in range(count):
            csf[v] -= float32(0.5) * cc[v]
        for v in range(count):
            gm[v] -= float32(0.5) * gg[v]
        for v in range(count):
            wm[v] -= float32(0.5) * ww[v]
        other, ill = evidence[6, first:], evidence[7, first:]
        for v in range(count):
            # A blank voxel is background, whatever tissue is as dark.
            other[v] += foreign[v] if signal[v] > 0 else float32(60)
        for v in range(count):
            clear = min(min(sharpening * gaps[v], float32(8) * depth[v]), float32(5))
            ill[v] += lesion[v] + (float32(10) * depth[v] if depth[v] < 0 else clear)
