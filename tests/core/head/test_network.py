"""The network's kernels against plain NumPy statements of them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, special

from nipype_tissue.core.head._convolution import Direct, Winograd, features
from nipype_tissue.core.head.classes import PARTS_OF, Matter
from nipype_tissue.core.head.encoding import CHANNELS, cubic_weights, encode
from nipype_tissue.core.head.network import run_network, shipped_layers
from nipype_tissue.core.numerics.threads import use_threads
from nipype_tissue.data import NETWORK
from nipype_tissue.io import read_template


def convolve(x, filters, bias, stride=1):
    """Of (i, j, k, channel) features, with zeros around them."""
    if filters.ndim == 2 or filters.shape[-1] == 1:
        return x @ filters.reshape(filters.shape[:2]).T + bias
    windows = np.lib.stride_tricks.sliding_window_view(
        np.pad(x, [(1, 1)] * 3 + [(0, 0)]), (3, 3, 3), (0, 1, 2)
    )
    return np.tensordot(windows[::stride, ::stride, ::stride], filters, ((3, 4, 5, 6), (1, 2, 3, 4))) + bias


def blocked(x):
    out = features(x.shape[3] // 16, x.shape[:3])
    out[:, 1:-1, 1:-1, 1:-1] = np.moveaxis(x.reshape(*x.shape[:3], -1, 16), 3, 0)
    return out


@settings(derandomize=True, deadline=None, max_examples=20)
@given(
    st.tuples(st.integers(1, 5), st.integers(1, 11), st.integers(1, 30)), st.integers(1, 2), st.integers(1, 3)
)
def test_each_layer_is_a_convolution_and_keeps_the_border_empty(shape, inputs, outputs):
    rng = np.random.default_rng(shape)
    x, shortcut = (rng.normal(size=(*shape, 16 * blocks)) for blocks in (inputs, outputs))
    filters, bias = rng.normal(0, 0.05, (16 * outputs, 16 * inputs, 3, 3, 3)), rng.normal(size=16 * outputs)
    single = filters[..., 0, 0, 0]
    for found, expected in [
        (Winograd.of(filters, bias)(blocked(x)), convolve(x, filters, bias).clip(0)),
        (
            Winograd.of(filters, bias)(blocked(x), blocked(shortcut)),
            (convolve(x, filters, bias) + shortcut).clip(0),
        ),
        (Direct.of(filters, bias)(blocked(x)), convolve(x, filters, bias, 2).clip(0)),
        (Direct.of(single, bias)(blocked(x), rectify=False), convolve(x, single, bias)),
    ]:
        np.testing.assert_allclose(found, blocked(expected), atol=2e-4)


def fold(voxels):
    return np.stack([voxels[i::2, j::2, k::2] for i, j, k in np.ndindex(2, 2, 2)], axis=-1)


def encoded(image, to_template):
    out = np.zeros((*(n // 2 + 2 for n in image.shape), CHANNELS), np.float32)
    encode(image, to_template, out)
    return out[1:-1, 1:-1, 1:-1]


def some_image(shape=(30, 22, 36)):
    smooth = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), 1.5)
    return (1 + 0.2 * smooth / smooth.std()).astype(np.float32)


TO_TEMPLATE = np.array([[0, 0, 1.1, -10], [0, 1, 0.1, 5], [1, 0, 0, 20], [0, 0, 0, 1]])


def test_the_input_is_a_standard_score_among_brain_like_voxels():
    logs = fold(np.log((some_image().astype(float) + 0.5) / 1.5))
    weights = 1 / (1 + (logs / 0.28) ** 4)
    total, first, second = (
        ndimage.gaussian_filter((weights * logs**power).mean(axis=-1), 4, mode="nearest", truncate=3)[
            ..., None
        ]
        for power in range(3)
    )
    mean = first / (total + 0.02)
    scores = (logs - mean) / np.sqrt(second / (total + 0.02) - mean**2 + 0.02**2)
    found = encoded(some_image(), TO_TEMPLATE)
    np.testing.assert_allclose(found[..., :8], 1.3 * scores / (1 + scores**2) ** 0.25, atol=1e-3)
    centre = (TO_TEMPLATE @ [2.5, 4.5, 6.5, 1])[:3]
    np.testing.assert_allclose(found[1, 2, 3, 8:11], (centre - [0, -20, 10]) / 60, atol=1e-6)


def test_the_whole_network_is_the_one_that_was_trained():
    with np.load(NETWORK) as saved:
        weights = {name: values.astype(np.float32) for name, values in saved.items()}

    def layer(name, x, stride=1):
        return convolve(x, weights[f"{name}.weight"], weights[f"{name}.bias"], stride)

    inputs = encoded(some_image(), TO_TEMPLATE)
    levels = [layer("first", inputs).clip(0)]
    for n in range(3):
        x = layer(f"down.{n}", levels[-1], 2).clip(0)
        levels.append((x + layer(f"outer.{n}", layer(f"inner.{n}", x).clip(0))).clip(0))
    x = levels.pop()
    for n in 2, 1, 0:
        x = (
            levels[n]
            + layer(f"narrow.{n}", x)[np.ix_(*(np.arange(size) // 2 for size in levels[n].shape[:3]))]
        )
        x = (x + layer(f"up.{n}", x)).clip(0)
    logits = layer("last", layer("hidden", np.concatenate([x, inputs], axis=-1)).clip(0))

    matter, parts = run_network(some_image(), TO_TEMPLATE, shipped_layers(), everywhere=True)
    voxels, cells = np.split(logits, [8 * len(Matter)], axis=-1)
    expected = special.softmax(voxels.reshape(*voxels.shape[:3], -1, 8), axis=3)
    np.testing.assert_allclose(np.stack([fold(one) for one in matter], axis=3), 255 * expected, atol=0.6)
    for group in PARTS_OF:
        expected = special.softmax(cells[..., group], axis=-1)
        np.testing.assert_allclose(np.moveaxis(parts[group], 0, -1), 255 * expected, atol=0.6)


def test_what_the_last_layers_skip_is_outside_the_cavity():
    head = read_template().t1w
    image = ndimage.zoom(head.data / np.percentile(head.data, 85), 2, order=1)
    to_template = head.affine @ np.diag([0.5, 0.5, 0.5, 1])
    whole, _ = run_network(image, to_template, shipped_layers(), everywhere=True)
    found, _ = run_network(image, to_template, shipped_layers())
    skipped = ~found.any(axis=0)
    assert np.array_equal(found[:, ~skipped], whole[:, ~skipped])
    assert skipped.mean() > 0.3 and whole[Matter.OUTSIDE][skipped].min() > 230


def test_any_thread_count_gives_the_same_bits():
    image = some_image((40, 60, 70))
    alone = run_network(image, TO_TEMPLATE, shipped_layers())
    with use_threads(3):
        together = run_network(image, TO_TEMPLATE, shipped_layers())
    assert all(map(np.array_equal, alone, together))


@pytest.mark.parametrize("spacing", [0.4, 0.95, 1, 1.3, 5])
def test_reading_at_one_millimetre_keeps_a_slope(spacing):
    positions = 8 + np.arange(10) / spacing
    np.testing.assert_allclose(cubic_weights(positions, 50, spacing) @ np.arange(50), positions, atol=0.03)
