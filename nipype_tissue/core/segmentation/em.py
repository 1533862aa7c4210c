"""Classify a scan: put the EM loop together from a method's parts, and run it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ...errors import InputError
from ...methods import Method
from ..numerics.threads import side_by_side
from ..registration import resample
from ..slices import slice_axis, slice_gains
from ..tissues import GM, TISSUES, WM
from ..volume import Array, Volume
from ._atlas_terms import ATLAS_TERMS
from ._loop import Loop, corrected
from ._solvers import SOLVERS
from ._spatial import SPATIAL_PRIORS, SpatialPrior
from .bias import BiasField, rough_field
from .channels import observe, sampling_lattice
from .classes import compositions, indicators
from .fit import TissueFit
from .lattice import Lattice
from .models import MODELS, IntensityModel, Samples
from .priors import Priors, at_sites

_Part = TypeVar("_Part")


@dataclass(frozen=True, eq=False)
class Estimate:
    """The fit, and what was learnt on the way to it."""

    fit: TissueFit
    model: IntensityModel
    fields: list[BiasField]
    """One per channel; flat if the method estimates none."""
    iterations: int
    converged: bool
    warnings: list[str]


def fit_tissues(
    images: Volume,
    mask: Array,
    labels: Array,
    method: Method,
    *,
    noise: Sequence[float],
    priors: Priors | None = None,
) -> Estimate:
    """Classify the voxels of ``mask`` in a (channel, i, j, k) stack.

    Parameters
    ----------
    labels
        (i, j, k): the first guess, as BIDS labels.
    method
        From :func:`nipype_tissue.methods.get_method`. Denoise the images first if it says so.
    noise
        Standard deviation in each channel, before any denoising.
    priors
        Used if the method has an atlas term.

    Notes
    -----
    The loop is the HMRF-EM of Zhang et al. (2001).

    Examples
    --------
    >>> from nipype_tissue.core.segmentation import initialise
    >>> from nipype_tissue.methods import METHODS
    >>> from nipype_tissue.core.phantoms import folded_brain, simulate
    >>> scan = simulate(folded_brain())
    >>> images, mask = scan.image.with_data(scan.image.data[None]), scan.mask.data
    >>> estimate = fit_tissues(images, mask, initialise(images, mask), METHODS["auto"], noise=[30])
    >>> estimate.converged, np.round(estimate.fit.means[:, 0] / 1000, 1).tolist()  # GM, WM, CSF
    (True, [0.7, 1.0, 0.3])
    """
    priors = None if method.atlas == "none" else priors
    lattice = sampling_lattice(mask, images.grid, method.sampling_mm)

    def all_voxels() -> tuple[Lattice, Array]:
        whole = lattice if len(lattice) == np.count_nonzero(mask) else Lattice(mask, images.grid)
        return whole, observe(images.data, whole)

    # Much of the loop is serial, so what the last sweeps will need is made beside it.
    started, observed = side_by_side(
        lambda: _start(images, lattice, labels, method, np.array(noise), priors), all_voxels
    )
    (loop, fields), (whole, values) = started, observed
    model = loop.model
    atlas = None
    if priors and not model.holds_priors:
        atlas = ATLAS_TERMS[method.atlas_term](priors, model.classes, method)
    sampled = atlas(lattice) if atlas else None
    everywhere = atlas or model.priors_on
    warnings, whole_priors = side_by_side(
        lambda: _doubts(loop, loop.run(method.iterations, sampled)),
        lambda: sampled if whole is lattice else everywhere(whole),
    )
    if method.bias:
        for channel, field in zip(values, fields, strict=True):
            field.remove(channel, whole)
    evidence, shares = model.classify(values, whole, whole_priors)
    del whole_priors  # The next array takes its place in memory.
    state = loop.state if whole is lattice else np.zeros(evidence.shape, np.float32)
    posteriors = loop.solve(whole, loop.spatial_prior(), evidence, state, True)
    fit = TissueFit(whole, model.classes, posteriors, values, model.means, model.covariances, shares)
    return Estimate(fit, model, fields, loop.iterations, loop.converged, warnings)


def _start(
    images: Volume, lattice: Lattice, labels: Array, method: Method, noise: Array, priors: Priors | None
) -> tuple[Loop, list[BiasField]]:
    """The loop on a sample of the voxels, and each channel's field: flat if the method has none."""
    observed = observe(images.data, lattice)
    start = lattice.gather(labels).astype(np.int8) - 1
    fields = [
        rough_field(row, lattice, indicators(start, len(TISSUES))) if method.bias else BiasField(lattice)
        for row in observed
    ]
    fitted = fields if method.bias else []
    head = priors.atlas if priors and method.takes_anatomy else None
    name = "unmixing" if method.model == "anatomy" and not head else method.model
    if head and (axis := slice_axis(images.spacing)) is not None:
        even = lattice.to_box(at_sites(head.matter, WM, lattice) + 0.5 * at_sites(head.matter, GM, lattice))
        for field, row in zip(fitted, observed, strict=False):
            gains = slice_gains(lattice.to_box(row), even, lattice.spacing, axis)
            sampled = Volume(gains, lattice.grid.crop(lattice.box).affine)
            field.slices = resample(sampled, lattice.grid, extend=True).data
            field.logs = field.log_at(lattice)
    samples = Samples(
        lattice, images.data, corrected(observed, fitted), start, noise, bool(priors), priors=priors
    )
    model = _part(MODELS, name, "model")(samples, method)
    solve = model.solver or _part(SOLVERS, method.solver, "solver")

    def spatial_prior() -> SpatialPrior:
        separation = np.linalg.norm((model.means[WM] - model.means[GM]) / np.maximum(noise, 1e-30))
        make = _part(SPATIAL_PRIORS, method.spatial, "spatial prior")
        return make(method, model.classes, 1 / max(float(separation), 1e-3))

    return Loop(lattice, observed, model, solve, spatial_prior, fitted), fields


def _doubts(loop: Loop, memberships: Array) -> list[str]:
    weights = memberships.sum(axis=1) @ compositions(loop.model.classes)
    warnings = [
        f"almost no {tissue} was found; check the mask and the contrast"
        for tissue, weight in zip(loop.model.tissues, weights, strict=True)
        if loop.iterations and weight < 1
    ]
    if not loop.converged:
        warnings.append(
            f"the tissue model did not converge in {loop.iterations} iterations; check the result by eye"
        )
    return warnings


def _part(table: dict[str, _Part], name: str, kind: str) -> _Part:
    if name not in table:
        raise InputError(f"there is no {kind} {name!r}; choose one of {', '.join(table)}")
    return table[name]
