"""Measure the noise of a scan, and remove it with non-local means."""

import itertools

import numpy as np

from .numerics.filters import gaussian
from .numerics.jit import inline, kernel
from .numerics.lanes import WIDTH, Lanes, if_less, load, repeated, store, store_first
from .numerics.threads import run_chunks, run_slabs, side_by_side
from .volume import Array, bounding_box

__all__ = ["denoise", "estimate_noise"]

_MARGIN = 4  # the widest search, plus one voxel of patch
_BLOCK = 2048  # voxels of a plane at a time, so that their patches stay in the cache
_PATCH_SEARCH, _GUIDED_SEARCH = 2.3, 3.2  # radii in voxels
_PATCH_WIDTH, _GUIDED_WIDTH = 1.2, 0.9  # squared distance, in noise variances, that lowers a weight e-fold
_DETAIL = 0.7  # SD in voxels of the Gaussian that tells lost detail from noise
_BLANK = 0.1  # of the noise: what smoothing leaves in place of zeros
_SHARPENING = 0.3
_TRIMMED_HALF_NORMAL = 0.6573  # mean of the smallest 90 % of |N(0, 1)|


def estimate_noise(image: Array, mask: Array) -> float:
    """Standard deviation of the noise inside ``mask``.

    It is the typical size of the finest diagonal Haar detail (Donoho and Johnstone 1994), over the
    half of the 2 x 2 x 2 blocks with the least slope, so that edges do not count as noise.

    Parameters
    ----------
    image, mask
        (i, j, k). Zeros in the image do not count.

    Examples
    --------
    >>> from nipype_tissue.core.phantoms import folded_brain, simulate
    >>> scan = simulate(folded_brain((96, 112, 88)), noise=5)  # 5 % of 1000
    >>> round(estimate_noise(scan.image.data, scan.mask.data), -1)
    50.0
    """
    box = bounding_box(mask)
    image, mask = image[box], mask[box]
    corners = list(itertools.product((0, 1), repeat=3))
    views = [
        tuple(slice(c, n - 1 + c, 2) for c, n in zip(corner, image.shape, strict=True)) for corner in corners
    ]
    signs = (1 - 2 * np.array(corners, np.float32)).T

    def measure(part: slice) -> Array:
        values = np.array([image[view][part] for view in views], np.float32).reshape(8, -1)
        inside = np.array([mask[view][part] for view in views]).reshape(8, -1)
        blocks = values.compress((inside & (values != 0)).all(axis=0), axis=1)
        return np.array([np.square(signs @ blocks).sum(axis=0), np.abs(signs.prod(axis=0) @ blocks)])

    slope, detail = np.hstack(run_chunks(measure, len(image) // 2, width=image[0].size))
    if not len(slope):
        return 0.0
    detail = np.sort(detail.compress(slope <= np.median(slope))) / np.sqrt(8)
    # A trimmed mean, since the median of whole numbers moves in steps.
    return float(np.mean(detail[: int(np.ceil(0.9 * len(detail)))]) / _TRIMMED_HALF_NORMAL)


def denoise(image: Array, mask: Array, noise: float) -> Array:
    """Two passes of non-local means over the voxels of ``mask``; the others, and zeros, are copied.

    The first compares 3 x 3 x 3 patches (Buades et al. 2005). The second averages the noisy values
    again, comparing single voxels and local means of the first (Manjón et al. 2012).
    Averaging flattens thin structures, and so does the scanner's point spread: the smooth part of
    what was removed is added back, and the result is sharpened slightly.

    Parameters
    ----------
    image, mask
        (i, j, k).
    noise
        The standard deviation, as from :func:`estimate_noise`.

    Returns
    -------
    ndarray
        float32 (i, j, k).

    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(100, 10, (16, 16, 16))
    >>> bool(denoise(noisy, np.ones(noisy.shape, bool), 10).std() < 4)
    True
    """
    if noise <= 0:
        return np.array(image, np.float32)
    box = bounding_box(mask, _MARGIN)
    wanted = np.pad(mask[box], _MARGIN)
    (planes, rows), (noisy, guide, clean) = side_by_side(
        lambda: (_spans(wanted, wanted[0].size), _spans(wanted, wanted.shape[2])),
        lambda: _working_copies(image[box], noise),
    )
    # The second pass reads the first beside the mask too, so the first takes whole rows.
    search = _offsets(noisy, _PATCH_SEARCH), noisy[0].size, noisy.shape[2], np.float32(1 / _PATCH_WIDTH)
    run_slabs(_patch_means, len(planes), noisy, planes, *search, guide, slabs=len(planes) // 2)
    local = gaussian(guide, 0.8)
    offsets, sharpness = _offsets(noisy, _GUIDED_SEARCH), np.float32(1 / _GUIDED_WIDTH)
    run_slabs(_guided_means, len(rows), noisy, guide, local, rows, offsets, sharpness, clean, slabs=32)
    _restore_detail(clean, noisy, wanted, spare=(guide, local))
    out = np.empty(image.shape, np.float32)
    run_slabs(lambda start, stop: np.copyto(out[start:stop], image[start:stop], "unsafe"), len(out), slabs=4)
    inner, target, inside = clean[(slice(_MARGIN, -_MARGIN),) * 3], out[box], mask[box]

    def paste(start: int, stop: int) -> None:
        part = target[start:stop]
        result = np.maximum(inner[start:stop], np.float32(1e-3)) * np.float32(noise)
        np.copyto(part, result, where=inside[start:stop] & (part != 0))

    run_slabs(paste, len(target))
    return out


def _working_copies(image: Array, noise: float) -> list[Array]:
    """Three copies in units of the noise, mirrored into a margin."""
    planes = np.pad(np.arange(len(image)), _MARGIN, mode="reflect")
    copies = [np.empty(np.add(image.shape, 2 * _MARGIN), np.float32) for _ in range(3)]

    def fill(start: int, stop: int) -> None:
        scaled = np.divide(image[planes[start:stop]], np.float32(noise), dtype=np.float32)
        padded = np.pad(scaled, [(0, 0), (_MARGIN, _MARGIN), (_MARGIN, _MARGIN)], mode="reflect")
        for copy in copies:
            copy[start:stop] = padded

    run_slabs(fill, len(planes))
    return copies


def _restore_detail(clean: Array, noisy: Array, wanted: Array, spare: tuple[Array, Array]) -> None:
    """Add the smoothed residual and an unsharp mask to ``clean``, in place. The other images are used up."""
    sharpening, gain = spare

    def split(start: int, stop: int) -> None:
        # Zeros and the background are no part of the image: the edge of a brain is not one to sharpen.
        part = slice(start, stop)
        sharpening[part] = np.float32(_SHARPENING) * (wanted[part] & (np.abs(noisy[part]) > _BLANK))
        noisy[part] = (noisy[part] - clean[part]) * wanted[part] - sharpening[part] * clean[part]

    def join(start: int, stop: int) -> None:
        clean[start:stop] += clean[start:stop] * gain[start:stop] + detail[start:stop]

    run_slabs(split, len(clean))
    gaussian(sharpening, _DETAIL, out=gain)
    detail = gaussian(noisy, _DETAIL, out=sharpening)
    run_slabs(join, len(clean))


def _spans(mask: Array, size: int) -> Array:
    """Flat (start, stop) around the wanted voxels among each ``size`` of them, such as a row or a plane."""
    parts = mask.reshape(-1, size)
    first = parts.argmax(axis=1)
    last = np.where(parts.any(axis=1), size - parts[:, ::-1].argmax(axis=1), first)
    return np.stack([first, last], axis=1) + size * np.arange(len(parts))[:, None]


def _offsets(image: Array, radius: float) -> Array:
    steps = np.array(list(itertools.product(range(-int(radius), int(radius) + 1), repeat=3)))
    length = np.linalg.norm(steps, axis=1)
    return steps[(length > 0) & (length <= radius)] @ (np.array(image.strides) // image.itemsize)


@inline
def _falloff(eighth: Lanes) -> Lanes:
    """(1 - x/8)^8, a stand-in for exp(-x)."""
    y = 1 - eighth
    y = if_less(0, y, y, 0)
    y *= y
    y *= y
    return y * y


@kernel
def _patch_means(
    start: int,
    stop: int,
    noisy: Array,
    spans: Array,
    offsets: Array,
    plane: int,
    row: int,
    sharpness: np.float32,
    out: Array,
) -> None:
    columns = np.zeros(_BLOCK + 2 * row + 2 * WIDTH, np.float32)
    strips = np.zeros(_BLOCK + WIDTH, np.float32)
    sums, weights = np.empty(_BLOCK, np.float32), np.empty(_BLOCK, np.float32)
    # Two patches of the same anatomy lie 2 noise variances apart.
    scale, alike = repeated(sharpness / (8 * 27)), repeated(sharpness / 4)
    for i in range(start, stop):
        for first in range(spans[i, 0], spans[i, 1], _BLOCK):
            count, corner = min(_BLOCK, spans[i, 1] - first), first - row - 1
            for v in range(0, count, WIDTH):
                store(sums, v, load(noisy, first + v))
                store(weights, v, repeated(1))
            for offset in offsets:
                for v in range(0, count + 2 * row + 2, WIDTH):
                    here, there = corner + v, corner + v + offset
                    d0 = load(noisy, here - plane) - load(noisy, there - plane)
                    d1 = load(noisy, here) - load(noisy, there)
                    d2 = load(noisy, here + plane) - load(noisy, there + plane)
                    store(columns, v, d0 * d0 + d1 * d1 + d2 * d2)
                for v in range(0, count + 2, WIDTH):
                    store(strips, v, load(columns, v) + load(columns, v + row) + load(columns, v + 2 * row))
                for v in range(0, count, WIDTH):
                    distance = (load(strips, v) + load(strips, v + 1) + load(strips, v + 2)) * scale - alike
                    weight = _falloff(if_less(0, distance, distance, 0))
                    store(sums, v, load(sums, v) + weight * load(noisy, first + offset + v))
                    store(weights, v, load(weights, v) + weight)
            for v in range(0, count, WIDTH):
                store_first(out, first + v, load(sums, v) / load(weights, v), count - v)


@kernel
def _guided_means(
    start: int,
    stop: int,
    noisy: Array,
    guide: Array,
    local: Array,
    spans: Array,
    offsets: Array,
    sharpness: np.float32,
    out: Array,
) -> None:
    scale = repeated(sharpness / 8)
    for row in range(start, stop):
        for at in range(spans[row, 0], spans[row, 1], WIDTH):
            value, mean, total, weights = load(guide, at), load(local, at), load(noisy, at), repeated(1)
            for offset in offsets:
                d, e = value - load(guide, at + offset), mean - load(local, at + offset)
                weight = _falloff((d * d + 3 * e * e) * scale)
                total += weight * load(noisy, at + offset)
                weights += weight
            store_first(out, at, total / weights, spans[row, 1] - at)
