"""HMRF-EM with the bias field inside the loop."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from .._progress import step
from ..core.registration import Transform
from ..core.segmentation import Estimate, Priors, TissueFit, fit_tissues
from ..core.segmentation._bias import BiasField
from ..core.segmentation._classes import FOREIGN, LESION
from ..core.segmentation._models.anatomy import AnatomyModel
from ..core.segmentation._summary import histogram_fit
from ..core.tissues import TISSUES
from ..core.volume import Volume
from ..io.tables import plain
from ..methods import Method
from .brain import Brain
from .denoise import denoise_brain
from .initialise import FirstGuess, initialise_tissues

__all__: list[str] = []


@dataclass(eq=False)
class Classification:
    fit: TissueFit
    fields: list[BiasField]
    """One per channel; flat if the method estimates none."""
    record: dict[str, Any]
    """The method, its parameters and its fit, in the types of JSON."""
    warnings: list[str]
    alignment: Transform | None = None
    """The template's transform as the model has refined it, if it fits an atlas."""


def classify_brain(
    brain: Brain, method: Method, priors: Priors | None = None, contrasts: Sequence[str] = ("T1w",)
) -> Classification:
    """Denoise if the method does, initialise and classify."""
    images = denoise_brain(brain) if method.denoise else brain.images
    guess = initialise_tissues(
        images, brain.mask, priors, strategy=method.initialisation, contrasts=contrasts, flatten=method.bias
    )
    return classify_tissues(brain, images, guess, method)


@step("Classifying the tissues")
def classify_tissues(brain: Brain, images: Volume, guess: FirstGuess, method: Method) -> Classification:
    """Fit the method's model to ``images``: the brain's own, or their denoised copies."""
    priors = None if method.atlas == "none" else guess.priors
    if priors and priors.atlas:
        priors = replace(priors, atlas=replace(priors.atlas, lesion=brain.lesion))
    estimate = fit_tissues(images, brain.mask, guess.labels, method, noise=brain.noise, priors=priors)
    record = plain(_record(method, estimate, brain.noise, has_priors=priors is not None))
    atlas = estimate.model.atlas if isinstance(estimate.model, AnatomyModel) else None
    warnings = guess.warnings + estimate.warnings
    return Classification(estimate.fit, estimate.fields, record, warnings, atlas.transform if atlas else None)


def _record(method: Method, estimate: Estimate, noise: list[float], *, has_priors: bool) -> dict[str, Any]:
    fit = estimate.fit
    mixed = any(len(voxel_class.tissues) > 1 for voxel_class in fit.classes)
    atlas = isinstance(estimate.model, AnatomyModel) and estimate.model.atlas is not None
    steps = [
        (method.denoise, "Noise was removed by non-local means", ["buades2005"]),
        (True, method.prose, method.citations),
        (has_priors and not atlas, "The classification was guided by tissue priors", []),
        (
            atlas,
            "A probabilistic atlas of the whole head was warped to the tissues as they were found, and its "
            "structures were given intensities of their own",
            ["puonti2016", "ashburner2005"],
        ),
        (
            isinstance(estimate.model, AnatomyModel) and estimate.model.follows_sulci,
            "Depth below the sulci and the brain's surface was a prior for the border of the cortex",
            [],
        ),
        (LESION in fit.classes, "White-matter lesions were a class, and count as WM", ["vanleemput2001"]),
        (any(field.slices is not None for field in estimate.fields), "Each slice was given a gain", []),
        (
            FOREIGN in fit.classes and method.lookalikes,
            "Dura, vessels and other matter in the mask that is no brain tissue were counted as CSF",
            [],
        ),
        (method.bias, "A smooth multiplicative bias field was estimated along with the tissues", []),
    ]
    return {
        "method": method.name,
        "probseg": "fractions" if mixed else "posteriors",
        "parameters": method.parameters,
        "has_priors": has_priors,
        "converged": estimate.converged,
        "iterations": estimate.iterations,
        "noise": noise,
        "means": dict(zip(TISSUES, fit.means.tolist(), strict=True)),
        "covariances": dict(zip(TISSUES, fit.covariances.tolist(), strict=True)),
        "estimates": estimate.model.estimates(),
        "histogram": histogram_fit(estimate),
        "steps": [{"text": f"{text}.", "cite": list(cite)} for ran, text, cite in steps if ran],
    }
