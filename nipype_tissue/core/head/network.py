"""Run the trained U-Net. ``training/network.py`` states the same layers in PyTorch."""

from functools import cache
from typing import Any

import numpy as np

from ...data import NETWORK
from ..numerics.jit import kernel
from ..numerics.lanes import WIDTH, load, store
from ..numerics.runs import BLOCK
from ..numerics.threads import map_threads, run_slabs
from ..volume import Array
from ._convolution import Direct, Winograd, cells_of, features
from ._readout import read_out
from .classes import Matter, Part
from .encoding import encode

_LEVELS = 3
_PROBE_EVERY, _MARGIN = 6, 3  # cells
_SURELY_OUTSIDE = 250


Layers = dict[str, Any]


@cache
def shipped_layers() -> Layers:
    with np.load(NETWORK) as saved:
        return layers_from(dict(saved))


def layers_from(weights: dict[str, Array]) -> Layers:
    """From arrays that are named as PyTorch names them."""

    def layer(name: str) -> Direct | Winograd:
        filters, bias = weights[f"{name}.weight"], weights[f"{name}.bias"]
        keeps_grid = filters.shape[2:] == (3, 3, 3) and not name.startswith("down")
        return (Winograd if keeps_grid else Direct).of(filters, bias)

    names = sorted({key.rpartition(".")[0] for key in weights})
    return dict(zip(names, map_threads(layer, names), strict=True))


def run_network(
    image: Array, to_template: Array, layers: Layers, *, everywhere: bool = False
) -> tuple[Array, Array]:
    """The shares of each ``Matter`` in each voxel, and of each ``Part`` in each 2 mm cell; 255 is all.

    The arguments are those of ``encode``, and the image has an even length along each axis. The cavity fills
    a quarter of its box, so the last layers first look for it in every sixth plane. Between those planes they
    run only around what they found, unless asked to run ``everywhere``, and all other shares are zero.
    """
    shape = tuple(n // 2 for n in image.shape)
    inputs = features(1, shape)
    encode(image, to_template, inputs[0])
    finest = _through_the_levels(layers["first"](inputs), 0, layers)
    matter, parts = np.zeros((len(Matter), *image.shape), np.uint8), np.zeros((len(Part), *shape), np.uint8)

    def write(start: int, stop: int, wanted: Array) -> None:
        spans = _spans(wanted)
        x = np.empty((len(finest), stop - start + 2, *finest.shape[2:]), np.float32)
        layers["up.0"](finest, finest, x, start, spans)
        read_out(x, inputs, start, spans, layers["hidden"], layers["last"], matter, parts)

    def probe(plane: int) -> Array:
        write(plane, plane + 1, np.ones(shape[1:], bool))
        return (matter[Matter.OUTSIDE, 2 * plane, ::2, ::2] < _SURELY_OUTSIDE) | everywhere

    probes = sorted({*range(0, shape[0], _PROBE_EVERY), shape[0] - 1})
    found = map_threads(probe, probes)
    map_threads(
        lambda n: write(probes[n] + 1, probes[n + 1], found[n] | found[n + 1]), range(len(probes) - 1)
    )
    return matter, parts


def _spans(wanted: Array) -> Array:
    """Each row's first and end cell, around those that are wanted in a plane."""
    near: Any = np.lib.stride_tricks.sliding_window_view(np.pad(wanted, _MARGIN), 2 * _MARGIN + 1, 0).any(
        axis=-1
    )
    first, end = near.argmax(axis=1) - 2 * _MARGIN, near.shape[1] - near[:, ::-1].argmax(axis=1)
    return np.stack([first, end], axis=1).clip(0, wanted.shape[1]) * near.any(axis=1)[:, None]


def _through_the_levels(x: Array, level: int, layers: Layers) -> Array:
    """Add what the coarser levels see to ``x``, in place."""
    coarse = layers[f"down.{level}"](x)
    coarse = layers[f"outer.{level}"](layers[f"inner.{level}"](coarse), coarse)
    if level + 1 < _LEVELS:
        coarse = _through_the_levels(coarse, level + 1, layers)
        coarse = layers[f"up.{level + 1}"](coarse, coarse)
    run_slabs(_add_coarse, cells_of(x)[0], layers[f"narrow.{level}"](coarse, rectify=False), x)
    return x


@kernel
def _add_coarse(start: int, stop: int, coarse: Array, fine: Array) -> None:
    """Each coarse cell covers eight fine ones."""
    blocks, _, rows, columns, _ = fine.shape
    for block in range(blocks):
        for i in range(start, stop):
            for j in range(rows - 2):
                source, target = coarse[block, i // 2 + 1, j // 2 + 1], fine[block, i + 1, j + 1]
                for k in range(columns - 2):
                    for lane in range(0, BLOCK, WIDTH):
                        at = BLOCK * (k + 1) + lane
                        store(target, at, load(target, at) + load(source, BLOCK * (k // 2 + 1) + lane))
