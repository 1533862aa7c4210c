"""Deformable registration by multi-resolution demons."""

from typing import Literal, TypeAlias

import numpy as np

from .._threads import run_slabs
from ..filters import gaussian
from ..volume import Array, Grid, Volume, bounding_box
from ._field import compose, multiply, smooth, unfold
from ._forces import forces, moments, row_spans
from ._interpolation import warp_doubled
from ._pyramid import reduce_to, rescale, respace, shrink, surroundings, weights_on
from .affine import register_affine
from .resampling import resample
from .transform import Transform

__all__ = ["register"]

P = dict(
    window=1.0,
    fluid=1.0,
    elastic=0.45,
    step=1.5,
    its=(20, 30, 30, 30),
    eps=0.02,
    share=0.5,
    damp=0.02,
    mom=0.5,
    rho=0,
)


def register(
    fixed: Volume,
    moving: Volume,
    *,
    resolution: float = 1.0,
    fixed_mask: Volume | None = None,
    moving_mask: Volume | None = None,
    lesion_mask: Volume | None = None,
    initial: Transform | None = None,
) -> Transform:
    """Affine, then demons."""
    if initial is None:
        initial = register_affine(
            fixed, moving, fixed_mask=fixed_mask, moving_mask=moving_mask, lesion_mask=lesion_mask
        )
    transform = Transform(fixed.grid, moving.grid, initial.affine, initial.field)
    fixed, moving = rescale(fixed, "fixed"), rescale(moving, "moving")
    spacings = [resolution * 2**n for n in range(max(round(np.log2(8 / resolution)), 0) + 1)]
    if moving_mask is None:
        moving_mask = Volume(
            np.ones((1, 1, 1), np.float32), respace(moving.grid, moving.spacing * moving.grid.shape).affine
        )
    small = shrink(fixed, 4.0)
    if fixed_mask is None:
        fixed_mask = small.with_data(surroundings(small, 8.0))
    weights = weights_on(small.grid, fixed_mask) * resample(moving_mask, small.grid, transform).data
    ratio = small.spacing / fixed.spacing
    box = tuple(
        slice(int(b.start * r), int(np.ceil(b.stop * r))) for b, r in zip(bounding_box(weights > 0, 2), ratio)
    )
    region = fixed.grid.crop(box)
    levels = []
    for spacing in spacings:
        nodes = respace(region, 2 * spacing)
        fixed, moving = reduce_to(fixed, respace(nodes, spacing)), shrink(moving, spacing)
        levels.append((nodes, fixed, moving))
    for n, (nodes, fixed, moving) in reversed(list(enumerate(levels))):
        weights = weights_on(nodes, fixed_mask, lesion_mask) * resample(moving_mask, nodes, transform).data
        transform = _refine(fixed.data, moving, nodes, weights, transform, P["its"][min(n, 3)], n)
    return transform


def _refine(
    fixed: Array, moving: Volume, nodes: Grid, weights: Array, transform: Transform, iterations: int, n: int
) -> Transform:
    p = {k: (v[min(n, len(v) - 1)] if isinstance(v, tuple) else v) for k, v in P.items()}
    field = np.zeros((3, *nodes.shape), np.float32)
    if transform.field is not None:
        field = multiply(np.linalg.inv(nodes.affine), resample(transform.field, nodes, extend=True).data)
    to_moving = np.linalg.inv(moving.affine) @ transform.affine @ nodes.affine
    weights[..., [0, -1]] = 0
    spans = row_spans(weights > 0)
    wide = row_spans(gaussian(weights > 0, 0.5) > 0.05) + np.array([-1, 1])
    warped = np.zeros_like(fixed)
    length = nodes.shape[0]
    sums, push, model = (np.zeros((c, *nodes.shape), np.float32) for c in (3, 4, 3))
    scale = 1 / (gaussian(weights, p["window"]) + np.float32(1e-6))
    root = np.sqrt(weights)

    def stats(image: Array) -> tuple[Array, Array]:
        run_slabs(moments, length, fixed, image, weights, spans, sums)
        mean = gaussian(sums[0], p["window"]) * scale
        var = gaussian(sums[1], p["window"]) * scale - mean * mean
        return mean, 1 / np.sqrt(np.maximum(var, 0) + np.float32(p["eps"] ** 2))

    mean_f, gain_f = stats(fixed)
    velocity = np.zeros_like(field)
    for _ in range(iterations):
        run_slabs(warp_doubled, length, moving.data, multiply(to_moving, field, to_moving), wide, warped)
        mean_g, gain_g = stats(warped)
        model[0], model[1] = gain_f * root, gain_g * root
        if p["rho"]:
            rho = (gaussian(sums[2], p["window"]) * scale - mean_f * mean_g) * gain_f * gain_g
            model[:2] *= np.sqrt(np.maximum(rho, 0.02)) ** p["rho"]
        model[2] = model[0] * mean_f - model[1] * mean_g
        run_slabs(forces, length, fixed, warped, model, spans, p["share"], False, push)
        total = smooth(push.copy(), p["fluid"])
        velocity *= np.float32(p["mom"])
        velocity += total[:3] * (np.float32(0.5 * p["step"]) / (total[3] + np.float32(p["damp"])))
        field = smooth(compose(field, velocity), p["elastic"])
    field = unfold(field)
    return Transform(
        transform.fixed,
        transform.moving,
        transform.affine,
        Volume(multiply(nodes.affine, field), nodes.affine),
    )
