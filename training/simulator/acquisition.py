"""What a scanner does to an ideal image of 1 mm voxels."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage

from nipype_tissue.core.volume import Array

from .arrays import along_axes, smooth_noise, texture


@dataclass(frozen=True)
class Protocol:
    voxel_mm: tuple[float, ...] = (1.0, 1.0, 1.0)
    noise: float = 0.03
    """The SD of Rician noise, in the image's units."""
    spread: float = 0.1
    """A 1 mm voxel's share in each neighbour."""
    gap: float = 0.0
    """The share of the slices' spacing that none of them covers."""
    slice_gain: float = 0.0
    """Alternate slices are this share brighter and darker, give or take a third of it."""
    motion: float = 0.0
    """The strength of the ghosts and ripples."""

    @classmethod
    def draw(cls, contrast: str, gap: float, rng: np.random.Generator) -> Self:
        """That of some study or clinic, for an image whose GM and WM differ by ``gap``.

        The image's first axis runs from foot to head.
        """
        uniform = rng.uniform
        sizes = np.full(3, rng.choice((1.0, uniform(1, 1.4), uniform(1, 2.2)), p=(0.62, 0.26, 0.12)))
        thick = uniform() < (0.27 if contrast == "T1w" and gap > 0.1 else 0.65)
        if thick:
            sizes[:] = min(sizes[0], 1.3)
            sizes[rng.choice(3, p=(0.7, 0.13, 0.17))] = uniform(1.4, 7.5)
        return cls(
            tuple(sizes),
            noise=np.exp(uniform(np.log(0.006), np.log(0.03 + 0.22 * gap))) / (1 + thick / 2),
            spread=max(uniform(-0.1, 0.25), 0),
            gap=uniform(0, 0.25) * thick,
            slice_gain=uniform(0, 0.06) * (thick and uniform() < 0.4),
            motion=uniform(0, 0.25) * (uniform() < 0.15),
        )

    @property
    def slice_axis(self) -> int:
        return 2 - int(np.argmax(self.voxel_mm[::-1]))

    def averaging(self, shape: tuple[int, ...]) -> list[Array]:
        """For each axis, the weights of the 1 mm voxels in the scan's."""
        matrices = []
        for axis, (length, size) in enumerate(zip(shape, self.voxel_mm, strict=True)):
            width = size * (1 - self.gap * (axis == self.slice_axis))
            starts = size * np.arange(length // size)[:, None] + (size - width) / 2
            fine = np.arange(length)
            overlap = (np.minimum(starts + width, fine + 1) - np.maximum(starts, fine)).clip(min=0) / width
            matrices.append(ndimage.correlate1d(overlap, [self.spread, 1 - 2 * self.spread, self.spread], 1))
        return matrices

    def acquire(self, ideal: Array, rng: np.random.Generator) -> Array:
        """The scan, on its own grid."""
        signal = along_axes(ideal, self.averaging(ideal.shape))
        for_gain, for_noise, for_motion = rng.spawn(3)
        if self.motion:
            axis = for_motion.choice([axis for axis in range(3) if axis != self.slice_axis])
            signal = _with_motion(signal, self.motion, axis, for_motion)
        slices = np.moveaxis(signal, self.slice_axis, -1)
        count = slices.shape[-1]
        gains = 1 + self.slice_gain * ((-1) ** np.arange(count) + for_gain.standard_normal(count) / 3)
        slices *= gains.astype(np.float32)
        real, imaginary = (np.float32(self.noise) * texture(signal.shape, 0, for_noise) for _ in range(2))
        return np.sqrt(np.square(signal + real) + np.square(imaginary))


def _with_motion(signal: Array, strength: float, axis: int, rng: np.random.Generator) -> Array:
    """Some bands of k-space were acquired while the head lay elsewhere."""
    length = signal.shape[axis]
    frequencies = np.fft.fftfreq(length)
    moved = ndimage.gaussian_filter1d(rng.standard_normal(length), 1, mode="wrap") > 0.2
    shifts = 8 * strength * rng.standard_normal() * moved * (np.abs(frequencies) > 0.04)
    kernel = np.fft.ifft(np.exp(2j * np.pi * frequencies * shifts)).real
    matrix = kernel[(np.arange(length)[:, None] - np.arange(length)) % length].astype(np.float32)
    return np.moveaxis(np.tensordot(matrix, signal, (1, axis)), 0, axis)


def bias_field(shape: tuple[int, ...], sd: float, rng: np.random.Generator, reach_mm: float = 60) -> Array:
    """A smooth gain on a 1 mm grid, whose logarithm has this SD."""
    return np.exp(np.float32(sd) * smooth_noise(shape, reach_mm, rng))
