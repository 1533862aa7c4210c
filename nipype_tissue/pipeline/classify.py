"""HMRF-EM with the bias field inside the loop."""

from dataclasses import dataclass
from typing import Any

from .._progress import step
from ..core.segmentation import Estimate, TissueFit, fit_tissues
from ..core.segmentation.classes import FOREIGN, LESION
from ..core.segmentation.summary import histogram_fit
from ..core.tissues import TISSUES
from ..core.volume import Volume
from ..io.tables.text import plain
from ..methods import Method
from .bias import Corrected
from .brain import Brain
from .initialise import FirstGuess


@dataclass(frozen=True, eq=False)
class Classification:
    record: dict[str, Any]
    """The method, its parameters and its fit, in the types of JSON."""
    warnings: list[str]


@step("Classifying the tissues")
def classify_tissues(
    brain: Brain, denoised: Volume | None, guess: FirstGuess, method: Method
) -> tuple[TissueFit, Classification, Corrected]:
    """Fit the method's model to the channels, or to their denoised copies."""
    images = denoised or brain.images
    priors = None if method.atlas == "none" else guess.priors
    estimate = fit_tissues(images, brain.mask, guess.labels, method, noise=brain.noise, priors=priors)
    record = plain(_record(method, estimate, brain.noise, has_priors=priors is not None))
    return estimate.fit, Classification(record, estimate.warnings), Corrected(brain, estimate.fields)


def _record(method: Method, estimate: Estimate, noise: list[float], *, has_priors: bool) -> dict[str, Any]:
    fit = estimate.fit
    mixed = any(len(voxel_class.tissues) > 1 for voxel_class in fit.classes)
    atlas = estimate.model.holds_priors
    steps = [
        (method.denoise, "Noise was removed by non-local means", ["buades2005"]),
        (True, method.prose, method.citations),
        (has_priors and not atlas, "The classification was guided by tissue priors", []),
        (
            atlas,
            "The atlas term was the network's, and the brain's structures had intensities of their own",
            ["wang2016"],
        ),
        (LESION in fit.classes, "White-matter lesions were a class, and count as WM", ["vanleemput2001"]),
        (any(field.slices is not None for field in estimate.fields), "Each slice was given a gain", []),
        (
            FOREIGN in fit.classes,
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
