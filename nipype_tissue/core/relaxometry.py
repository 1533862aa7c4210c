"""T1, T2 and proton density from spin-echo images. All times are in seconds.

The signal is PD (1 - 2 exp(-(TR - TE / 2) / T1) + exp(-TR / T1)) exp(-TE / T2). Equation 2.9 of Mat
(2009) is its limit for TE much shorter than T1, and makes the T1 of white matter 2 % too long.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .numerics.jit import inline, kernel
from .numerics.morphology import fill_holes
from .numerics.threads import run_slabs
from .spin_echo import TYPICAL_T1, TYPICAL_T2, determined_times
from .volume import Array

__all__ = ["T1_RANGE", "T2_RANGE", "RelaxationMaps", "fit_relaxation", "signal_mask"]

T1_RANGE, T2_RANGE = (0.02, 10.0), (0.002, 4.0)

_MOST_STEPS = 100
_SETTLED = 1e-4  # a step in the logs of the times
_MISFIT = 0.25  # root mean square of the residuals over that of the signal
_BACKGROUND = 0.1  # of the bright voxels


@dataclass(frozen=True, eq=False)
class RelaxationMaps:
    """Maps that are zero outside the mask. One that the series cannot determine is None."""

    t1: Array | None
    t2: Array | None
    proton_density: Array | None
    """In the images' units, and so times the coil's sensitivity."""
    failed: Array
    """Voxels of the mask whose values cannot be trusted."""


def signal_mask(images: Array) -> Array:
    """The head in an (image, i, j, k) stack: all that stands out from the air, and what that encloses."""
    mean = np.nansum(images, axis=0) / np.maximum(np.isfinite(images).sum(axis=0, dtype=np.float32), 1)
    return fill_holes(mean > _BACKGROUND * np.quantile(mean[mean >= mean.mean()], 0.95))


def fit_relaxation(
    images: Array, repetition_times: Sequence[float], echo_times: Sequence[float], mask: Array
) -> RelaxationMaps:
    """Fit each voxel of ``mask`` in an (image, i, j, k) stack by Levenberg-Marquardt.

    NaN marks a voxel that an image does not cover; the other images are used there. A voxel fails if
    they are too few or hold no signal (its maps are 0), if a time ends at a limit of its range, if the
    fit does not converge, or if the equation does not describe it.

    Examples
    --------
    >>> tr, te = np.array([0.5, 3, 3]), np.array([0.01, 0.01, 0.1])
    >>> signal = 900 * (1 - 2 * np.exp((te / 2 - tr) / 0.8) + np.exp(-tr / 0.8)) * np.exp(-te / 0.07)
    >>> maps = fit_relaxation(signal.reshape(3, 1, 1, 1), tr, te, np.ones((1, 1, 1), bool))
    >>> round(maps.t1.item(), 3), round(maps.t2.item(), 3), round(maps.proton_density.item())
    (0.8, 0.07, 900)
    """
    free = determined_times(repetition_times, echo_times)
    times = np.array([repetition_times, echo_times], np.float64)
    signals = np.array(images[:, mask].T, np.float32, order="C")
    fitted, failed = np.zeros((3, len(signals)), np.float32), np.ones(len(signals), bool)
    limits = np.log([T1_RANGE, T2_RANGE])
    start = np.log([TYPICAL_T1, TYPICAL_T2])
    run_slabs(_fit_voxels, len(signals), signals, times, np.array(free), start, limits, fitted, failed)

    def spread(values: Array) -> Array:
        image = np.zeros(mask.shape, values.dtype)
        image[mask] = values
        return image

    t1, t2, density = (
        spread(row) if known else None for row, known in zip(fitted, (*free, all(free)), strict=True)
    )
    return RelaxationMaps(t1, t2, density, spread(failed))


@inline
def _linearise(signal: Array, times: Array, log_t1: float, log_t2: float) -> tuple[float, ...]:
    """The best density for these times, the squared error, and J'J and J'r of the two log times.

    The density is linear, so it is projected out of the Jacobian rather than stepped.
    """
    rate1, rate2 = np.exp(-log_t1), np.exp(-log_t2)
    ff = fa = fb = aa = ab = bb = yf = ya = yb = yy = 0.0
    for n in range(len(signal)):
        y = np.float64(signal[n])
        if np.isfinite(y):
            whole, late = times[0, n] * rate1, (times[0, n] - times[1, n] / 2) * rate1
            from_whole, from_late, decay = np.exp(-whole), 2 * np.exp(-late), np.exp(-times[1, n] * rate2)
            f = (1 - from_late + from_whole) * decay
            a, b = (whole * from_whole - late * from_late) * decay, times[1, n] * rate2 * f
            ff, fa, fb, aa, ab, bb = ff + f * f, fa + f * a, fb + f * b, aa + a * a, ab + a * b, bb + b * b
            yf, ya, yb, yy = yf + y * f, ya + y * a, yb + y * b, yy + y * y
    density = yf / ff
    square = density * density
    return (
        density,
        1 - density * yf / yy,
        square * (aa - fa * fa / ff) / yy,
        square * (ab - fa * fb / ff) / yy,
        square * (bb - fb * fb / ff) / yy,
        density * (ya - density * fa) / yy,
        density * (yb - density * fb) / yy,
    )


@kernel
def _fit_voxels(
    start: int,
    stop: int,
    signals: Array,
    times: Array,
    free: Array,
    guess: Array,
    limits: Array,
    fitted: Array,
    failed: Array,
) -> None:
    """Mat (2009), equation A.6. Errors are relative to the signal's energy."""
    for voxel in range(start, stop):
        signal, x1, x2 = signals[voxel], guess[0], guess[1]
        density, error, h11, h12, h22, g1, g2 = _linearise(signal, times, x1, x2)
        # Without some of the images, the rest may say nothing of a time, or not tell the two apart.
        blind = (free[0] and h11 < 1e-7) or (free[1] and h22 < 1e-7)
        if not density > 0 or blind or (free[0] and free[1] and h12 * h12 > (1 - 1e-6) * h11 * h22):
            continue
        damping, converged = 1e-2, False
        for _ in range(_MOST_STEPS):
            # A time that presses against its limit stays there, and leaves the step to the other.
            move1 = free[0] and not (x1 <= limits[0, 0] and g1 < 0) and not (x1 >= limits[0, 1] and g1 > 0)
            move2 = free[1] and not (x2 <= limits[1, 0] and g2 < 0) and not (x2 >= limits[1, 1] and g2 > 0)
            d11, d22 = h11 * (1 + damping) + 1e-30, h22 * (1 + damping) + 1e-30
            d12 = h12 * (move1 and move2)
            determinant = d11 * d22 - d12 * d12
            step1 = move1 * (d22 * g1 - d12 * g2) / determinant
            step2 = move2 * (d11 * g2 - d12 * g1) / determinant
            longest = max(abs(step1), abs(step2))
            if longest < _SETTLED:
                converged = True
                break
            new1 = min(max(x1 + step1 / max(longest, 1.0), limits[0, 0]), limits[0, 1])
            new2 = min(max(x2 + step2 / max(longest, 1.0), limits[1, 0]), limits[1, 1])
            trial = _linearise(signal, times, new1, new2)
            if trial[1] < error:
                density, error, h11, h12, h22, g1, g2 = trial
                x1, x2, damping = new1, new2, damping / 10
            else:
                damping = 10 * max(damping, 1e-3)
        fitted[0, voxel], fitted[1, voxel], fitted[2, voxel] = np.exp(x1), np.exp(x2), density
        inside = limits[0, 0] < x1 < limits[0, 1] and limits[1, 0] < x2 < limits[1, 1]
        failed[voxel] = not (converged and inside and error < _MISFIT**2)
