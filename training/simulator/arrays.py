"""Small tools for arrays."""

from functools import cache
from typing import Any

import numpy as np

from nipype_tissue.core.volume import Array

_BANK_SIDE = 192


def along_axes(values: Array, matrices: list[Array]) -> Array:
    """Multiply each axis by its (new length, old length) matrix."""
    for matrix in matrices:
        values = np.tensordot(values, matrix.astype(np.float32), (0, 1))
    return values


def smooth_noise(shape: tuple[int, ...], sigmas: Any, rng: np.random.Generator) -> Array:
    """Noise of unit variance, smoothed by a Gaussian of `sigmas` voxels."""
    bumps = [
        np.exp(-0.5 * np.square(np.arange(length)[:, None] / sigma - np.arange(-3, length / sigma + 3)))
        for length, sigma in zip(shape, np.broadcast_to(sigmas, 3), strict=True)
    ]
    weights = rng.standard_normal([matrix.shape[1] for matrix in bumps], np.float32)
    bumps = [np.where(matrix > 1e-6, matrix, 0) for matrix in bumps]  # Denormal numbers are slow.
    return along_axes(weights, [matrix / np.linalg.norm(matrix, axis=1, keepdims=True) for matrix in bumps])


@cache
def _bank(sigma: float) -> Array:
    shape, rng = (_BANK_SIDE,) * 3, np.random.default_rng(round(10 * sigma))
    return smooth_noise(shape, sigma, rng) if sigma else rng.standard_normal(shape, np.float32)


def texture(shape: tuple[int, ...], sigma: float, rng: np.random.Generator) -> Array:
    """As `smooth_noise`, but cut from a stored block where it fits in one, which is far quicker."""
    if max(shape) > _BANK_SIDE:
        return smooth_noise(shape, sigma, rng) if sigma else rng.standard_normal(shape, np.float32)
    block = _bank(sigma)[:: rng.choice((-1, 1)), :: rng.choice((-1, 1))]
    starts = [rng.integers(_BANK_SIDE - n + 1) for n in shape]
    cut = block[tuple(slice(start, start + n) for start, n in zip(starts, shape, strict=True))]
    return cut * np.float32(rng.choice((-1, 1)))


def step(values: Array, width: float = 1.0) -> Array:
    """From 0 to 1 over this width, about zero."""
    return (values * np.float32(1 / width) + np.float32(0.5)).clip(0, 1)


def touching(mask: Array) -> Array:
    """The mask and the voxels that share a face with it."""
    grown = mask.copy()
    for axis in range(3):
        source, target = np.moveaxis(mask, axis, 0), np.moveaxis(grown, axis, 0)
        target[1:] |= source[:-1]
        target[:-1] |= source[1:]
    return grown
