"""The inner loops of label fusion, over one tile whose arrays are flat and have a margin.

``layout`` is (planes, rows, columns) of the tile, and ``reach`` the patch's radius on each axis.
"""

import numpy as np
from numpy import float32

from ..numerics.jit import inline, kernel
from ..numerics.lanes import WIDTH, Lanes, absolute, if_less, load, repeated, store, summed
from ..volume import Array

SLACK = 2 * WIDTH
_LARGEST_EXPONENT = 80  # exp(-80) is still a normal float32


@inline
def _exp(x: float32) -> float32:
    """exp(-x) for x >= 0, as a 256th power of a short series; unlike libm's it vectorises."""
    t = min(x, float32(_LARGEST_EXPONENT)) * float32(-1 / 256)
    y = float32(1 / 24) + t * float32(1 / 120)
    y = float32(1) + t * (float32(1) + t * (float32(0.5) + t * (float32(1 / 6) + t * y)))
    for _ in range(8):
        y *= y
    return y


@inline
def _slide(target: Array, atlas: Array, at: int, plane: int, reach: int, fresh: bool, sums: Array) -> None:
    """Keep ``sums`` the squared differences summed over the planes within ``reach`` of the one ``at``."""
    if fresh:
        sums[:] = 0
        for step in range(-reach, reach + 1):
            a, b = target[at + step * plane :], atlas[at + step * plane :]
            for v in range(len(sums)):
                sums[v] += (a[v] - b[v]) * (a[v] - b[v])
    else:
        enters, leaves = at + reach * plane, at - (reach + 1) * plane
        a, b, c, d = target[enters:], atlas[enters:], target[leaves:], atlas[leaves:]
        for v in range(len(sums)):
            sums[v] += (a[v] - b[v]) * (a[v] - b[v]) - (c[v] - d[v]) * (c[v] - d[v])


@inline
def _sum_in_plane(sums: Array, rows: int, row: int, reach: Array, strips: Array, out: Array) -> None:
    """Finish the patch sums: a running sum down the rows, then taps along them."""
    inner = strips[reach[2] :]
    for k in range(row):
        inner[k] = 0
    for j in range(2 * reach[1] + 1):
        enters = sums[j * row :]
        for k in range(row):
            inner[k] += enters[k]
    for j in range(1, rows):
        now, before = inner[j * row :], inner[(j - 1) * row :]
        enters, leaves = sums[(j + 2 * reach[1]) * row :], sums[(j - 1) * row :]
        for k in range(row):
            now[k] = before[k] + enters[k] - leaves[k]
    for v in range(rows * row):
        out[v] = inner[v]
    for step in range(reach[2]):
        left, right = strips[step:], strips[2 * reach[2] - step :]
        for v in range(rows * row):
            out[v] += left[v] + right[v]


@kernel
def patch_votes(
    target: Array,
    atlas: Array,
    labels: Array,
    layout: Array,
    margin: Array,
    reach: Array,
    offsets: Array,
    penalties: Array,
    sharpness: float32,
    scores: Array,
) -> None:
    """Add one atlas's terms of Wang et al. (2016), equations 12 and 13, to ``scores`` (label, voxel).

    A candidate weighs exp(-sharpness * summed squared difference - its offset's penalty).
    """
    row, plane, rows = layout[2], layout[1] * layout[2], layout[1] - 2 * margin[1]
    sums = np.empty((rows + 2 * reach[1]) * row, float32)
    strips, weights = np.zeros(rows * row + 2 * reach[2], float32), np.empty(rows * row, float32)
    for n in range(len(offsets)):
        offset, penalty = offsets[n], penalties[n]
        here, there = target[max(-offset, 0) :], atlas[max(offset, 0) :]
        for i in range(margin[0], layout[0] - margin[0]):
            first = i * plane + margin[1] * row
            _slide(
                here, there, first - reach[1] * row - max(-offset, 0), plane, reach[0], i == margin[0], sums
            )
            _sum_in_plane(sums, rows, row, reach, strips, weights)
            for v in range(rows * row):
                weights[v] = _exp(max(weights[v], float32(0)) * sharpness + penalty)
            for j in range(rows):
                start = j * row + margin[2]
                votes, weight, at = (
                    labels[first + start + offset :],
                    weights[start:],
                    np.uint64(first + start),
                )
                for k in range(row - 2 * margin[2]):
                    scores[votes[k], at + np.uint64(k)] += weight[k]


@inline
def _sum_of_steps(values: Array, at: int, step: int, count: int) -> tuple[Lanes, Lanes]:
    """Sixteen sums of ``count`` values that lie ``step`` apart."""
    first = second = repeated(0)
    for v in range(count):
        first, second = first + load(values, at + v * step), second + load(values, at + v * step + WIDTH)
    return first, second


@inline
def _squares(
    target: Array, atlas: Array, at: int, offset: int, step: int, count: int, out: Array, to: int
) -> None:
    """As :func:`_sum_of_steps`, of squared differences."""
    first = second = repeated(0)
    for v in range(count):
        here = at + v * step
        a = load(target, here) - load(atlas, here + offset)
        b = load(target, here + WIDTH) - load(atlas, here + offset + WIDTH)
        first, second = first + a * a, second + b * b
    store(out, to, first)
    store(out, to + WIDTH, second)


@inline
def _keep_least(distances: Lanes, offset: int, at: int, least: Array, best: Array) -> None:
    so_far = load(least, at)
    store(best, at, if_less(distances, so_far, offset, load(best, at)))
    store(least, at, if_less(distances, so_far, distances, so_far))


@inline
def _try_offset(
    target: Array,
    atlas: Array,
    first: int,
    offset: int,
    row: int,
    sizes: tuple[int, int, int],
    needed: Array,
    spans: Array,
    sums: Array,
    strips: Array,
    least: Array,
    chosen: Array,
) -> None:
    """Sum one plane's patches along each axis in turn, and keep the offset where it is best so far."""
    (deep, tall, wide), rows, width = sizes, len(spans), len(sums) // len(spans)
    for j in range(rows):
        for k in range(needed[j, 0], needed[j, 1], SLACK):
            _squares(target, atlas, first + j * row + k, offset, rows * row, deep, sums, j * width + k)
    for j in range(rows):
        for k in range(spans[j, 0], spans[j, 1], SLACK):
            a, b = _sum_of_steps(sums, (j - tall // 2) * width + k, width, tall)
            store(strips, j * width + k, a)
            store(strips, j * width + k + WIDTH, b)
    for j in range(rows):
        for k in range(spans[j, 0], spans[j, 1] - wide + 1, SLACK):
            a, b = _sum_of_steps(strips, j * width + k, 1, wide)
            _keep_least(a, offset, j * width + k, least, chosen)
            _keep_least(b, offset, j * width + k + WIDTH, least, chosen)


@kernel
def best_offsets(
    target: Array, atlas: Array, layout: Array, reach: Array, centres: Array, offsets: Array, best: Array
) -> None:
    """The local search of Wang and Yushkevich (2013): each centre's offset to the likest patch.

    ``centres`` are sorted flat indices, and the first of equal offsets wins. Both images need ``SLACK``
    values after their end.
    """
    rows, row, plane = layout[1], layout[2], layout[1] * layout[2]
    width = (row + 2 * SLACK) // WIDTH * WIDTH
    sums, strips = np.zeros(rows * width, float32), np.zeros(rows * width, float32)
    least, chosen = np.empty(rows * width, float32), np.empty(rows * width, float32)
    # The columns that each row's centres lie in, and those that any patch needs of it.
    spans, needed = np.empty((rows, 2), np.int64), np.empty((rows, 2), np.int64)
    done = 0
    while done < len(centres):
        i, end = centres[done] // plane, done
        for j in range(rows):
            spans[j, 0], spans[j, 1], needed[j, 0], needed[j, 1] = row, 0, row, 0
        while end < len(centres) and centres[end] < (i + 1) * plane:
            j, k = divmod(centres[end] - i * plane, row)
            spans[j, 0], spans[j, 1] = min(spans[j, 0], k - reach[2]), k + reach[2] + 1
            end += 1
        for j in range(reach[1], rows - reach[1]):
            for near in range(j - reach[1], j + reach[1] + 1):
                needed[near, 0], needed[near, 1] = (
                    min(needed[near, 0], spans[j, 0]),
                    max(needed[near, 1], spans[j, 1]),
                )
        for v in range(len(least)):
            least[v], chosen[v] = np.inf, offsets[0]
        first, sizes = (i - reach[0]) * plane, (2 * reach[0] + 1, 2 * reach[1] + 1, 2 * reach[2] + 1)
        for offset in offsets:
            if sizes == (5, 5, 5):  # As constants, the usual sizes let LLVM unroll the sums.
                _try_offset(
                    target, atlas, first, offset, row, (5, 5, 5), needed, spans, sums, strips, least, chosen
                )
            else:
                _try_offset(
                    target, atlas, first, offset, row, sizes, needed, spans, sums, strips, least, chosen
                )
        for n in range(done, end):
            j, k = divmod(centres[n] - i * plane, row)
            best[n] = chosen[j * width + k - reach[2]]
        done = end


@inline
def _solve_for_ones(matrix: Array, out: Array) -> None:
    """Solve matrix @ out = 1 from the lower triangle, by Cholesky's method in place."""
    count = len(out)
    for a in range(count):
        for b in range(a + 1):
            value = matrix[a, b]
            for c in range(b):
                value -= matrix[a, c] * matrix[b, c]
            matrix[a, b] = np.sqrt(max(value, 1e-12)) if a == b else value / matrix[b, b]
        value = 1.0
        for c in range(a):
            value -= matrix[a, c] * out[c]
        out[a] = value / matrix[a, a]
    for a in range(count - 1, -1, -1):
        value = out[a]
        for c in range(a + 1, count):
            value -= matrix[c, a] * out[c]
        out[a] = value / matrix[a, a]


@kernel
def joint_votes(
    target: Array,
    atlases: Array,
    labels: Array,
    centres: Array,
    matches: Array,
    patch: Array,
    ridge: float,
    relative_ridge: float,
    scores: Array,
) -> None:
    """Joint label fusion (Wang and Yushkevich 2013) with beta = 2: add to ``scores`` (label, voxel).

    M[a, b] is the squared mean product of two atlases' absolute errors over their best matching
    patches. The weights (M + alpha I)^-1 1, scaled to sum to 1, vote for every voxel of the patch.
    The images need ``SLACK`` values after their end.
    """
    count, size = len(atlases), len(patch)
    run = 1  # The patch is made of rows this long.
    while run < size and patch[run] == patch[0] + run:
        run += 1
    room = size + 2 * WIDTH
    errors, matrix, weights = np.zeros((count, room), float32), np.empty((count, count)), np.empty(count)
    for n in range(len(centres)):
        centre, least = centres[n], np.inf
        for a in range(count):
            moved = a * atlases.shape[1] + matches[a, n]
            for u in range(0, size, run):
                for k in range(0, run, WIDTH):
                    at = centre + patch[u] + k
                    store(errors, a * room + u + k, absolute(load(target, at) - load(atlases, moved + at)))
            store(errors, a * room + size, repeated(0))
        for a in range(count):
            for b in range(a + 1):
                products = repeated(0)
                for u in range(0, size, WIDTH):
                    products += load(errors, a * room + u) * load(errors, b * room + u)
                matrix[a, b] = (summed(products) / float32(size)) ** 2
            least = min(least, matrix[a, a])
        for a in range(count):
            matrix[a, a] += ridge + relative_ridge * least
        _solve_for_ones(matrix, weights)
        total = 0.0
        for a in range(count):
            total += weights[a]
        for a in range(count):
            moved, weight = centre + matches[a, n], float32(weights[a] / total)
            for u in range(size):
                scores[labels[a, np.uint64(moved + patch[u])], np.uint64(centre + patch[u])] += weight


@kernel
def tally(scores: Array, margin: Array, leaders: Array, votes: Array, total: Array) -> None:
    """Each inner voxel's highest scores in order, their rows, and the sum of its positive scores.

    ``scores`` is (label, i, j, k) with a margin. The outputs have none, and start at zero.
    """
    last = len(votes) - 1
    for label in range(len(scores)):
        for i in range(total.shape[0]):
            for j in range(total.shape[1]):
                row = scores[label, i + margin[0], j + margin[1], margin[2] :]
                for k in range(total.shape[2]):
                    score = row[k]
                    if score <= 0:
                        continue
                    total[i, j, k] += score
                    place = last
                    while place >= 0 and score > votes[place, i, j, k]:
                        if place < last:
                            votes[place + 1, i, j, k] = votes[place, i, j, k]
                            leaders[place + 1, i, j, k] = leaders[place, i, j, k]
                        votes[place, i, j, k], leaders[place, i, j, k] = score, label
                        place -= 1
