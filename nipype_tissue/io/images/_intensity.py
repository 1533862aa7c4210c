"""Bring a scan's values to what the models assume: finite, not negative, and zero in the background."""

from itertools import product
from pathlib import Path

import numpy as np

from ...core.volume import Array
from ...errors import InputError

_SAMPLE_SIZE = 200_000
_LARGEST_HOLE = 125
_NEIGHBOURS = np.array([step for step in product((-1, 0, 1), repeat=3) if any(step)])


def clean_intensities(path: Path, data: Array, spacing: Array) -> list[str]:
    """Repair ``data`` in place and say what was done; refuse what is not a scan."""
    notes = []
    low, high = data.min(), data.max()
    unknown = None
    if not np.isfinite([low, high]).all():
        unknown = ~np.isfinite(data)
        data[unknown] = 0
        low, high = data.min(), data.max()
    if low == high:
        raise InputError(f"{path} has the same value in every voxel, so it shows nothing; check the file")
    if _looks_like_labels(data, spacing):
        raise InputError(f"{path} looks like a label image or a mask, not a scan; give the MR image itself")

    limit = _plausible_limit(data)
    if max(high, -low) > limit:
        spikes = np.abs(data) > limit
        np.clip(data, -limit, limit, out=data)
        notes.append(f"has {spikes.sum()} voxels far brighter than any tissue, which were toned down")
        _fill_small_holes(data, spikes)
    if unknown is not None and (filled := _fill_small_holes(data, unknown)):
        notes.append(
            f"has {filled} stray voxels that are NaN or infinite, which took their neighbours' value"
        )
    if _move_background_to_zero(data, unknown):
        notes.append("has many negative values, as after z-scoring; they were shifted to start at zero")
    return [f"{path.name} {note}" for note in notes]


def _sample(data: Array) -> Array:
    step = max(1, int((data.size / _SAMPLE_SIZE) ** (1 / 3)))
    return data[::step, ::step, ::step].ravel()


def _looks_like_labels(data: Array, spacing: Array) -> bool:
    """Whole numbers, of which there are very few or which lie in large flat patches."""
    sample = _sample(data)
    if np.any(sample != np.rint(sample)):
        return False
    if len(np.unique(sample)) <= 12 and len(np.unique(data)) <= 12:
        return True
    # Steps of a millimetre, so that a scan upsampled by repetition does not look flat.
    steps = np.maximum(1, np.rint(1 / spacing)).astype(int)
    middle = data[tuple(slice(n // 4, n - n // 4, step) for n, step in zip(data.shape, steps, strict=True))]
    inside = middle[:, :, 1:] != 0
    values = middle[:, :, 1:][inside]
    if not values.size or np.mean(values == middle[:, :, :-1][inside]) < 0.65:
        return False
    return bool(np.unique(values, return_counts=True)[1].max() > 0.1 * values.size)


def _plausible_limit(data: Array) -> float:
    """Well above fat and vessels."""
    sizes = np.abs(_sample(data))
    sizes = sizes[sizes > 0]
    if not sizes.size:
        return np.inf
    bright, brightest = np.percentile(sizes, [99, 99.9])
    limit = min(10 * float(bright), 4 * float(brightest))
    # Many such voxels are a small object in a large noisy field.
    return limit if np.mean(sizes > limit) < 0.005 else np.inf


def _fill_small_holes(data: Array, holes: Array) -> int:
    """Give each voxel of a small hole the median of its sound neighbours; count those not left at zero.

    ``holes`` is left with the large ones, which are background.
    """
    from scipy import ndimage

    patches, _ = ndimage.label(holes, np.ones((3, 3, 3)))
    small = np.bincount(patches.ravel()) <= _LARGEST_HOLE
    small[0] = False
    pending = np.argwhere(small[patches])
    filled = 0
    while len(pending):
        medians = np.concatenate(
            [_sound_median(data, holes, part) for part in np.array_split(pending, len(pending) // 50_000 + 1)]
        )
        done = np.isfinite(medians)
        if not done.any():
            break
        data[tuple(pending[done].T)], holes[tuple(pending[done].T)] = medians[done], False
        filled += int(np.count_nonzero(medians[done]))
        pending = pending[~done]
    return filled


def _sound_median(data: Array, holes: Array, voxels: Array) -> Array:
    """Infinite for a voxel with no sound neighbour."""
    around = tuple(np.clip(voxels[:, None] + _NEIGHBOURS, 0, np.array(data.shape) - 1).transpose(2, 0, 1))
    values = np.sort(np.where(holes[around], np.inf, data[around]), axis=1)
    return values[np.arange(len(voxels)), np.isfinite(values).sum(axis=1) // 2]


def _move_background_to_zero(data: Array, unknown: Array | None) -> bool:
    """Return whether the values were centred on zero and had to be shifted."""
    low = data.min()
    if low == 0:
        return False
    sample = _sample(data)
    faces = np.concatenate([np.moveaxis(data, axis, 0)[[0, -1]].ravel() for axis in range(3)])
    level = np.median(faces)
    spread = np.median(np.abs(faces - level))
    if low > 0:
        if spread == 0 and level == low:
            data -= low
        return False

    span = np.percentile(sample, 99.5) - level
    centred = -sample[sample < 0].sum() > 0.25 * sample[sample > 0].sum()
    background = unknown if unknown is not None and unknown.any() else None
    if not centred and level == spread == 0 and sample.any():
        # Stripped after z-scoring: only the CSF is negative. Ringing at a zero edge goes less deep.
        centred = np.percentile(sample[sample != 0], 1) < (-0.15 * span if background is None else 0)
    if centred and _zero_is_a_fill_value(sample if unknown is None else sample[~_sample(unknown)]):
        background = data == 0
    if centred and background is not None:
        # The true zero is lost. The darkest voxel is the best guess, and must stay above the
        # background unless it is background itself.
        margin = 0 if np.mean(sample == low) > 0.05 else 1e-4 * span
        np.add(data, np.float32(margin) - low, out=data, where=~background)
    elif centred:
        # Values well below a level background are the ringing of an interpolation.
        ringing = spread == 0 or (level - low > max(4 * spread, 0.1 * span))
        data -= level - 4 * spread if ringing else low
    np.maximum(data, 0, out=data)
    return bool(centred)


def _zero_is_a_fill_value(sample: Array) -> bool:
    """Whether zero is far commoner than the values next to it."""
    nearest = np.abs(sample[sample != 0]).min(initial=np.inf)
    return bool(np.sum(sample == 0) > 5 * np.sum(np.abs(sample) == nearest))
