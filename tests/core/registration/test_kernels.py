"""Each kernel against a plain statement of its equation."""

import numpy as np
import pytest
from scipy import ndimage

from nipype_tissue.core.registration._affine_metric import evaluate
from nipype_tissue.core.registration._forces import (
    accelerate,
    forces,
    moments,
    row_spans,
    standardising_model,
)
from nipype_tissue.core.registration._interpolation import warp_doubled

NODES = (4, 5, 13)
FINE = (8, 10, 26)
SPANS = row_spans(np.ones(NODES, bool))
DONE = np.s_[..., 1:-1]


def random(seed, *shape):
    return np.random.default_rng(seed).random(shape, np.float32)


def node_means(fine):
    return fine.reshape(-1, 4, 2, 5, 2, 13, 2).mean(axis=(2, 4, 6))


@pytest.mark.parametrize("pointwise", [False, True])
@pytest.mark.parametrize("share", [0.0, 0.5, 1.0])
def test_forces(share, pointwise):
    f, g, model, out = random(0, *FINE), random(1, *FINE), random(2, 3, *NODES), random(3, 4, *NODES)
    forces(0, 4, f, g, model, SPANS, share, pointwise, out)
    a, b, c = np.kron(model, np.ones((1, 2, 2, 2)))
    df, dg = (np.array(np.gradient(np.pad(i, 1, "edge")))[:, 1:-1, 1:-1, 1:-1] for i in (f, g))
    residual, slope = a * f - b * g - c, (1 - share) * a * df + share * b * dg
    norm = (slope**2).sum(axis=0) + residual**2
    expected = np.array([*(residual * slope), norm]) / (norm + 1e-5 if pointwise else 1)
    np.testing.assert_allclose(out[DONE], node_means(expected)[DONE], atol=1e-5)


def test_moments():
    image, weights, out = random(0, *FINE), random(1, *NODES), random(2, 2, *NODES)
    moments(0, 4, image, weights, SPANS, out)
    np.testing.assert_allclose(
        out[DONE], (weights * node_means(np.array([image, image**2])))[DONE], atol=1e-6
    )


def test_warp_doubled():
    source, nodes, out = random(0, 6, 7, 8), 9 * random(1, 3, *NODES) - 1, random(2, *FINE)
    warp_doubled(0, 4, source, nodes, SPANS + np.array([-1, 1]), out)
    at = [ndimage.map_coordinates(n, np.indices(FINE) / 2 - 0.25, order=1, mode="nearest") for n in nodes]
    np.testing.assert_allclose(out, ndimage.map_coordinates(source, at, order=1, mode="nearest"), atol=1e-5)


def plain_metric(f, g, weights, bins):
    if not bins:
        covariance = np.cov(f, g, aweights=weights)
        return covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
    distance = np.abs(g[:, None] * (bins - 1e-3) + 0.5 - np.arange(bins + 2))
    window = np.where(distance < 0.5, 0.75 - distance**2, 0.5 * np.maximum(1.5 - distance, 0) ** 2)
    joint = np.eye(bins)[(f * (bins - 1e-3)).astype(int)].T @ (window * weights[:, None]) / weights.sum()
    return (joint * np.log((joint + 1e-12) / (np.outer(joint.sum(axis=1), joint.sum(axis=0)) + 1e-12))).sum()


@pytest.mark.parametrize("bins", [0, 8])
def test_affine_metrics_and_their_gradients(bins):
    image, weights = random(0, 9, 9, 9), random(1, 3000)
    points = np.vstack([2 + 4 * random(2, 3, 3000), np.ones((1, 3000), np.float32)])
    values = ndimage.map_coordinates(image, points[:3], order=1)
    matrix = (np.eye(4)[:3] + 0.03 * random(3, 3, 4)).astype(np.float32)

    def plain(matrix):
        found = ndimage.map_coordinates(image.astype(float), matrix @ points, order=1)
        return plain_metric(values, found, weights, bins)

    scores, normals = np.empty((1, 2)), np.empty((1, 12, 13))
    evaluate(0, 1, points, values, weights, image, np.ones_like(image), matrix[None], bins, scores, normals)
    np.testing.assert_allclose(scores[0], [plain(matrix), 1], rtol=1e-4)
    gradient = [(plain(matrix + d) - plain(matrix - d)) / 2e-6 for d in 1e-6 * np.eye(12).reshape(12, 3, 4)]
    np.testing.assert_allclose(normals[0, :, 12], gradient, rtol=0.01, atol=1e-3)


def test_the_standardising_model_and_the_step():
    means, weights, offset, out = (
        random(0, 2, *NODES),
        random(1, 2, *NODES),
        random(2, *NODES),
        random(3, 3, *NODES),
    )
    standardising_model(0, 4, means, weights, offset, out)
    mean, square = means * weights[0]
    gain = weights[1] / np.sqrt(np.abs(square - mean**2) + 1e-4)
    np.testing.assert_allclose(out[1:], [gain, offset - mean * gain], rtol=1e-3, atol=1e-4)

    terms, velocity = random(4, 4, *NODES), random(5, 3, *NODES)
    expected = 0.7 * velocity + 0.75 * terms[:3] / (terms[3] + 0.02)
    accelerate(0, 4, terms, velocity)
    np.testing.assert_allclose(velocity, expected, rtol=1e-5)
