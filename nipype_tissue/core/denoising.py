"""Measure the noise of a scan, and remove it with non-local means."""

import itertools

import numpy as np

from .numerics.filters import gaussian
from .numerics.jit import inline, kernel
from .numerics.threads import run_chunks, run_slabs, side_by_side
from .volume import Array, bounding_box

__all__ = ["denoise", "estimate_noise"]

_MARGIN = 4  # the widest search, plus one voxel of patch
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
    spans, copies = side_by_side(lambda: _spans(wanted), lambda: _working_copies(image[box], noise))
    noisy, guide, clean = copies
    planes, _, row = noisy.shape
    flat = noisy.ravel()
    run_slabs(
        _patch_means,
        planes,
        flat,
        spans,
        _offsets(noisy, _PATCH_SEARCH),
        noisy[0].size,
        row,
        np.float32(1 / _PATCH_WIDTH),
        guide.ravel(),
        slabs=planes // 2,
    )
    local = gaussian(guide, 0.8)
    run_slabs(
        _guided_means,
        planes,
        flat,
        guide.ravel(),
        local.ravel(),
        spans,
        _offsets(noisy, _GUIDED_SEARCH),
        np.float32(1 / _GUIDED_WIDTH),
        clean.ravel(),
        slabs=planes // 2,
    )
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


def _spans(mask: Array) -> Array:
    """Flat (start, stop) of the wanted voxels of each plane: one long run vectorises best."""
    planes = mask.reshape(len(mask), -1)
    first = planes.argmax(axis=1)
    last = np.where(planes.any(axis=1), planes.shape[1] - planes[:, ::-1].argmax(axis=1), first)
    return np.stack([first, last], axis=1) + planes.shape[1] * np.arange(len(mask))[:, None]


def _offsets(image: Array, radius: float) -> Array:
    steps = np.array(list(itertools.product(range(-int(radius), int(radius) + 1), repeat=3)))
    length = np.linalg.norm(steps, axis=1)
    return steps[(length > 0) & (length <= radius)] @ (np.array(image.strides) // image.itemsize)


@inline
def _falloff(x: np.float32) -> np.float32:
    """(1 - x/8)^8, a stand-in for exp(-x) that vectorises."""
    y = max(np.float32(0), np.float32(1) - np.float32(0.125) * x)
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
    columns, strips = np.empty(plane + 2 * row + 2, np.float32), np.empty(plane + 2, np.float32)
    sums, weights = np.empty(plane, np.float32), np.empty(plane, np.float32)
    for i in range(start, stop):
        first, count = spans[i, 0], spans[i, 1] - spans[i, 0]
        if count == 0:
            continue
        here, corner = noisy[first:], first - row - 1
        for v in range(count):
            sums[v], weights[v] = here[v], 1
        for offset in offsets:
            a0, a1, a2 = noisy[corner - plane :], noisy[corner:], noisy[corner + plane :]
            moved = corner + offset
            b0, b1, b2 = noisy[moved - plane :], noisy[moved:], noisy[moved + plane :]
            for v in range(count + 2 * row + 2):
                d0, d1, d2 = a0[v] - b0[v], a1[v] - b1[v], a2[v] - b2[v]
                columns[v] = d0 * d0 + d1 * d1 + d2 * d2
            middle, last = columns[row:], columns[2 * row :]
            for v in range(count + 2):
                strips[v] = columns[v] + middle[v] + last[v]
            there = noisy[first + offset :]
            for v in range(count):
                # Two patches of the same anatomy lie 2 noise variances apart.
                distance = (strips[v] + strips[v + 1] + strips[v + 2]) * np.float32(1 / 27) - np.float32(2)
                weight = _falloff(max(distance, np.float32(0)) * sharpness)
                sums[v] += weight * there[v]
                weights[v] += weight
        result = out[first:]
        for v in range(count):
            result[v] = sums[v] / weights[v]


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
    block = 1024  # keeps the running sums in the first-level cache
    sums, weights = np.empty(block, np.float32), np.empty(block, np.float32)
    for i in range(start, stop):
        for first in range(spans[i, 0], spans[i, 1], block):
            count = min(block, spans[i, 1] - first)
            here, value, mean = noisy[first:], guide[first:], local[first:]
            for v in range(count):
                sums[v], weights[v] = here[v], 1
            for offset in offsets:
                moved = first + offset
                there, other_value, other_mean = noisy[moved:], guide[moved:], local[moved:]
                for v in range(count):
                    d, e = value[v] - other_value[v], mean[v] - other_mean[v]
                    weight = _falloff((d * d + np.float32(3) * e * e) * sharpness)
                    sums[v] += weight * there[v]
                    weights[v] += weight
            result = out[first:]
            for v in range(count):
                result[v] = sums[v] / weights[v]
