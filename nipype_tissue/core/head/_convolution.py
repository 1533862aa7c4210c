"""The network's layers: a 3-D convolution, with its bias, shortcut and rectifier.

Features are (block, i, j, k, 16): channels go in blocks of sixteen, and the grid has a border of zeros.
"""

from dataclasses import dataclass

import numpy as np

from ..numerics.jit import inline, kernel
from ..numerics.lanes import WIDTH, Lanes, if_less, load, prefetch, store
from ..numerics.runs import BLOCK, RUN, sum_every_other, sum_run
from ..numerics.threads import run_slabs, slab_count
from ..volume import Array

# Lavin and Gray (2016), equation 15: F(4, 3) gives four outputs of a three-tap filter from six products.
_TILE, _PRODUCTS = 4, 6
_G = np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]], np.float32) / 24


def features(blocks: int, shape: tuple[int, ...]) -> Array:
    """Room for a grid of this shape, within a border of zeros. A run may read a little beyond its end."""
    x = _aligned((blocks, *(n + 2 for n in shape), BLOCK))
    x[:, 0] = x[:, -1] = 0
    run_slabs(lambda start, stop: _clear_sides(x[:, start:stop]), x.shape[1], slabs=slab_count(x.size // 16))
    return x


def _clear_sides(planes: Array) -> None:
    planes[:, :, 0] = planes[:, :, -1] = planes[:, :, :, 0] = planes[:, :, :, -1] = 0


def cells_of(x: Array) -> tuple[int, ...]:
    return tuple(n - 2 for n in x.shape[1:4])


def _aligned(shape: tuple[int, ...]) -> Array:
    size = int(np.prod(shape))
    memory = np.empty(size + (2 * RUN + 1) * BLOCK, np.float32)
    first = -(memory.ctypes.data // 4) % BLOCK
    memory[first + size :] = 0
    return memory[first : first + size].reshape(shape)


def _in_blocks(filters: Array, bias: Array) -> tuple[Array, Array]:
    """(output, input, a, b) filters as (output block, a, input block, b, input, output), and the bias."""
    filters = np.pad(filters, [(0, -n % BLOCK) for n in filters.shape[:2]] + [(0, 0)] * 2)
    blocks = filters.reshape(len(filters) // BLOCK, BLOCK, -1, BLOCK, *filters.shape[2:])
    blocks = blocks.transpose(0, 4, 2, 5, 3, 1)
    weights = _aligned(blocks.shape)
    weights[:] = blocks
    return weights, np.pad(bias.astype(np.float32), (0, -len(bias) % BLOCK)).reshape(-1, BLOCK)


@dataclass(frozen=True, eq=False)
class Direct:
    """A layer that is summed tap by tap: one of 27 taps that halves the grid, or one of a single tap."""

    weights: Array
    bias: Array

    @classmethod
    def of(cls, filters: Array, bias: Array) -> "Direct":
        return cls(*_in_blocks(filters.reshape(*filters.shape[:2], 1, -1), bias))

    def __call__(self, x: Array, *, rectify: bool = True) -> Array:
        """``x`` comes from :func:`features`."""
        halves = self.weights.shape[3] > 1
        out = features(len(self.bias), tuple(-(-n // (1 + halves)) for n in cells_of(x)))
        steps = np.indices((3, 3, 3)).reshape(3, -1).T if halves else np.ones((1, 3), int)
        offsets = (x[0].size * np.arange(len(x))[:, None] + steps @ x.strides[1:4] // 4).ravel()
        floor = np.float32(0 if rectify else -np.inf)
        layer = self.weights, self.bias, 1 + halves, floor
        run_slabs(_direct, cells_of(out)[0], x, offsets, *layer, out, slabs=64 if halves else 4)
        return out


@dataclass(frozen=True, eq=False)
class Winograd:
    """A layer of 27 taps that keeps the grid. Within a plane, it needs a quarter of the multiplications."""

    weights: Array
    bias: Array

    @classmethod
    def of(cls, filters: Array, bias: Array) -> "Winograd":
        products = filters.astype(np.float32).reshape(-1, 9) @ np.kron(_G, _G).T
        return cls(*_in_blocks(products.reshape(*filters.shape[:2], 3, -1).swapaxes(2, 3), bias))

    def __call__(
        self,
        x: Array,
        shortcut: Array | None = None,
        out: Array | None = None,
        first: int = 0,
        spans: Array | None = None,
    ) -> Array:
        """``shortcut`` is added before the rectifier.

        ``out`` may hold only the planes from ``first`` on, and need only the cells in each row's span.
        """
        out = features(len(self.bias), cells_of(x)) if out is None else out
        _, rows, columns = cells_of(x)
        wanted, cells = np.ones((rows, columns), bool), np.arange(columns)
        if spans is not None:
            wanted = (spans[:, :1] <= cells) & (cells < spans[:, 1:])
        for axis, length in enumerate(wanted.shape):
            wanted = np.logical_or.reduceat(wanted, range(0, length, _TILE), axis)
        tiles = np.ascontiguousarray(_TILE * np.argwhere(wanted))
        layer = self.weights, self.bias, x if shortcut is None else shortcut, shortcut is not None
        runs = -(-len(tiles) // RUN)
        run_slabs(_winograd, runs, tiles, x, *layer, first, out, slabs=runs if spans is None else 2)
        return out


@kernel
def _direct(
    start: int,
    stop: int,
    x: Array,
    offsets: Array,
    weights: Array,
    bias: Array,
    stride: int,
    floor: float,
    out: Array,
) -> None:
    blocks, planes, rows, columns, _ = out.shape
    sums = np.empty(RUN * BLOCK, np.float32)
    for i in range(start, stop):
        for j in range(rows - 2):
            for block in range(blocks):
                for k in range(0, columns - 2, RUN):
                    at, filters = (
                        BLOCK * stride * ((i * x.shape[2] + j) * x.shape[3] + k),
                        block * weights[0].size,
                    )
                    if stride == 1:
                        sum_run(x, at, offsets, weights, filters, sums, 0)
                    else:
                        sum_every_other(x, at, offsets, weights, filters, sums, 0)
                    to = BLOCK * (((block * planes + i + 1) * rows + j + 1) * columns + k + 1)
                    for v in range(0, BLOCK * min(RUN, columns - 2 - k), WIDTH):
                        value = load(sums, v) + load(bias, BLOCK * block + v % BLOCK)
                        store(out, to + v, if_less(value, floor, floor, value))


@inline
def _spread(
    a: Lanes, b: Lanes, c: Lanes, d: Lanes, e: Lanes, f: Lanes, out: Array, at: int, step: int
) -> None:
    """Six inputs as the factors of the six products."""
    even, odd, wide, narrow = e - 4 * c, d - 4 * b, e - c, 2 * (d - b)
    store(out, at, 4 * a - 5 * c + e)
    store(out, at + step, even + odd)
    store(out, at + 2 * step, even - odd)
    store(out, at + 3 * step, wide + narrow)
    store(out, at + 4 * step, wide - narrow)
    store(out, at + 5 * step, 4 * b - 5 * d + f)


@inline
def _collect(products: Array, at: int, step: int, out: Array, to: int, gap: int) -> None:
    """Six products as four outputs."""
    b, c = load(products, at + step), load(products, at + 2 * step)
    d, e = load(products, at + 3 * step), load(products, at + 4 * step)
    store(out, to, load(products, at) + (b + c) + (d + e))
    store(out, to + gap, (b - c) + 2 * (d - e))
    store(out, to + 2 * gap, (b + c) + 4 * (d + e))
    store(out, to + 3 * gap, (b - c) + 8 * (d - e) + load(products, at + 5 * step))


@inline
def _spread_tile(
    x: Array, plane: int, j: int, k: int, half: Array, factors: Array, to: int, step: int
) -> None:
    """Beyond the grid, its border of zeros is repeated."""
    rows, columns = x.shape[2], x.shape[3]
    last = BLOCK * (columns - 1 - k)
    for row in range(_PRODUCTS):  # The next plane lies too far on for the processor to guess.
        for cell in range(2, _PRODUCTS):
            prefetch(x, BLOCK * (((plane + 1) * rows + j + row) * columns + k + cell))
    for lane in range(0, BLOCK, WIDTH):
        for row in range(_PRODUCTS):
            at = BLOCK * ((plane * rows + min(j + row, rows - 1)) * columns + k) + lane
            a, b, c = load(x, at), load(x, at + BLOCK), load(x, at + 2 * BLOCK)
            d, e = load(x, at + min(3 * BLOCK, last)), load(x, at + min(4 * BLOCK, last))
            _spread(a, b, c, d, e, load(x, at + min(5 * BLOCK, last)), half, WIDTH * row, WIDTH * _PRODUCTS)
        for column in range(_PRODUCTS):
            at = WIDTH * _PRODUCTS * column
            a, b, c = load(half, at), load(half, at + WIDTH), load(half, at + 2 * WIDTH)
            d, e, f = load(half, at + 3 * WIDTH), load(half, at + 4 * WIDTH), load(half, at + 5 * WIDTH)
            _spread(a, b, c, d, e, f, factors, to + lane + column * step, _PRODUCTS * step)


@kernel
def _winograd(
    start: int,
    stop: int,
    tiles: Array,
    x: Array,
    weights: Array,
    bias: Array,
    shortcut: Array,
    adds: bool,
    first: int,
    out: Array,
) -> None:
    """A run of tiles at a time goes through the planes, and keeps the factors of the last three."""
    blocks, planes, rows, columns, _ = x.shape
    run = RUN * BLOCK
    step = 3 * blocks * run + BLOCK
    factors, products = np.zeros(_PRODUCTS**2 * step, np.float32), np.empty(_PRODUCTS**2 * run, np.float32)
    half, done = np.empty(_PRODUCTS**2 * WIDTH, np.float32), np.empty(_TILE**2 * WIDTH, np.float32)
    offsets = np.empty(3 * blocks, np.int64)
    for group in range(RUN * start, RUN * stop, RUN):
        count = min(RUN, len(tiles) - group)
        for i in range(-2, min(out.shape[1], planes - first) - 2):
            for block in range(blocks):
                for n in range(count):
                    j, k = tiles[group + n, 0], tiles[group + n, 1]
                    to = (3 * block + (i + 2) % 3) * run + BLOCK * n
                    _spread_tile(x, block * planes + first + i + 2, j, k, half, factors, to, step)
                for tap in range(3):
                    offsets[3 * block + tap] = (3 * block + (i + tap) % 3) * run
            for block in range(len(bias) if i >= 0 else 0):
                for product in range(_PRODUCTS**2):
                    filters = (block * _PRODUCTS**2 + product) * len(offsets) * BLOCK**2
                    sum_run(factors, product * step, offsets, weights, filters, products, product * run)
                for v in range(0, BLOCK * count, WIDTH):
                    for column in range(_PRODUCTS):
                        _collect(
                            products,
                            v + column * run,
                            _PRODUCTS * run,
                            half,
                            WIDTH * column,
                            WIDTH * _PRODUCTS,
                        )
                    tile = group + v // BLOCK
                    j, k, lane = tiles[tile, 0], tiles[tile, 1], v % BLOCK
                    for row in range(min(_TILE, rows - 2 - j)):
                        _collect(half, WIDTH * _PRODUCTS * row, WIDTH, done, 0, WIDTH)
                        at = BLOCK * (
                            ((block * planes + first + i + 1) * rows + j + row + 1) * columns + k + 1
                        )
                        to = BLOCK * (((block * out.shape[1] + i + 1) * rows + j + row + 1) * columns + k + 1)
                        for cell in range(min(_TILE, columns - 2 - k)):
                            value = load(done, WIDTH * cell) + load(bias, BLOCK * block + lane)
                            if adds:
                                value += load(shortcut, at + BLOCK * cell + lane)
                            store(out, to + BLOCK * cell + lane, if_less(value, 0, 0, value))
