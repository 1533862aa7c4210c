"""The network's last two layers and its softmax, a run of cells at a time, so that they stay in the cache."""

import numpy as np

from ..numerics.jit import inline, kernel
from ..numerics.lanes import WIDTH, exp, flattened, if_less, load, repeated, store
from ..numerics.runs import BLOCK, RUN, sum_run
from ..volume import Array
from ._convolution import Direct
from .classes import PARTS_OF

_PART_BOUNDS = np.array([0, *(parts.stop for parts in PARTS_OF)])
_SIZE = RUN * BLOCK


def read_out(
    x: Array,
    inputs: Array,
    first: int,
    spans: Array,
    hidden: Direct,
    last: Direct,
    matter: Array,
    parts: Array,
) -> None:
    """Write the shares of the cells ``spans[j, 0]`` to ``spans[j, 1]`` of each row j.

    ``x`` holds the features of some planes from ``first`` on, and ``inputs`` is the network's whole input.
    """
    layers = hidden.weights, hidden.bias, last.weights, last.bias
    _read_out(x, inputs, first, spans, *layers, _PART_BOUNDS, matter, parts)


@inline
def _layer(x: Array, offsets: Array, weights: Array, bias: Array, floor: float, out: Array) -> None:
    for block in range(len(bias)):
        sum_run(x, 0, offsets, weights, block * len(offsets) * BLOCK**2, out, block * _SIZE)
        for v in range(0, _SIZE, WIDTH):
            value = load(out, block * _SIZE + v) + load(bias, BLOCK * block + v % BLOCK)
            store(out, block * _SIZE + v, if_less(value, floor, floor, value))


@inline
def _softmax(logits: Array, places: Array, at: int) -> None:
    """In place over the lanes at ``at + places``, times 255 and ready to be cut to whole numbers."""
    most, total = repeated(-1e30), repeated(0)
    for place in places:
        logit = load(logits, at + place)
        most = if_less(most, logit, logit, most)
    for place in places:
        share = exp(load(logits, at + place) - most)
        store(logits, at + place, share)
        total += share
    scale = 255 / total
    for place in places:
        store(logits, at + place, load(logits, at + place) * scale + 0.5)


@kernel
def _read_out(
    x: Array,
    inputs: Array,
    first: int,
    spans: Array,
    hidden_weights: Array,
    hidden_bias: Array,
    last_weights: Array,
    last_bias: Array,
    bounds: Array,
    matter: Array,
    parts: Array,
) -> None:
    """The last channels are eight voxels of each class of matter, then the parts, by tissue in ``bounds``."""
    blocks, planes, rows, columns, _ = x.shape
    classes, voxels, cells = len(matter), flattened(matter), flattened(parts)
    joined, hidden = (
        np.zeros((blocks + 1) * _SIZE, np.float32),
        np.zeros(len(hidden_bias) * _SIZE, np.float32),
    )
    logits, turned = np.zeros(len(last_bias) * _SIZE, np.float32), np.zeros(len(parts) * BLOCK, np.float32)
    runs, lines, of_class = np.empty(BLOCK, np.int64), np.empty(BLOCK, np.int64), np.empty(classes, np.int64)
    for n in range(BLOCK):
        runs[n], lines[n] = n * _SIZE, n * BLOCK
    for c in range(classes):
        of_class[c] = c // 2 * _SIZE + WIDTH * (c % 2)
    for plane in range(planes - 2):
        i = first + plane
        for j in range(rows - 2):
            for k in range(spans[j, 0], spans[j, 1], RUN):
                count, at = min(RUN, spans[j, 1] - k), BLOCK * ((j + 1) * columns + k + 1)
                for v in range(0, BLOCK * count, WIDTH):
                    for block in range(blocks):
                        start = BLOCK * (block * planes + plane + 1) * rows * columns
                        store(joined, block * _SIZE + v, load(x, start + at + v))
                    store(joined, blocks * _SIZE + v, load(inputs, BLOCK * (i + 1) * rows * columns + at + v))
                _layer(joined, runs[: blocks + 1], hidden_weights, hidden_bias, 0.0, hidden)
                _layer(hidden, runs[: len(hidden_bias)], last_weights, last_bias, -np.inf, logits)

                for cell in range(count):
                    _softmax(logits, of_class, BLOCK * cell)
                for c in range(classes):
                    for side in range(4):
                        line = (c * matter.shape[1] + 2 * i + side // 2) * matter.shape[2] + 2 * j + side % 2
                        to, source = line * matter.shape[3] + 2 * k, of_class[c] + 2 * side
                        for v in range(2 * count):
                            share = logits[np.uint64(source + BLOCK * (v >> 1) + (v & 1))]
                            voxels[np.uint64(to + v)] = np.int32(share)

                for part in range(len(parts)):
                    channel = WIDTH * classes + part
                    source = channel // BLOCK * _SIZE + channel % BLOCK
                    for cell in range(RUN):
                        turned[np.uint64(BLOCK * part + cell)] = logits[np.uint64(source + BLOCK * cell)]
                for tissue in range(len(bounds) - 1):
                    for cell in range(0, RUN, WIDTH):
                        _softmax(turned, lines[bounds[tissue] : bounds[tissue + 1]], cell)
                for part in range(len(parts)):
                    to = ((part * parts.shape[1] + i) * parts.shape[2] + j) * parts.shape[3] + k
                    for cell in range(count):
                        cells[np.uint64(to + cell)] = np.int32(turned[np.uint64(BLOCK * part + cell)])
