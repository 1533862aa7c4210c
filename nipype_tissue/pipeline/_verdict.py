"""Hold a segmentation against the anatomy, and say in plain words what does not agree."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..core.checks.appearance import scalp_brightness, sharpness
from ..core.checks.coverage import Missing, find_missing
from ..core.checks.erasure import bare_white_matter
from ..core.checks.fit import tissue_correlations
from ..core.checks.masses import Mass, find_mass
from ..core.checks.survey import Survey
from ..core.head.prior import HeadPrior
from ..core.volume import Volume
from ..io.atlases.head import read_head_outline

_NO_FIT, _WEAK_FIT = 0.2, 0.5  # healthy T1w heads start at about 0.6
_LEAST_MISSING = 0.007  # an affine leaves up to 0.003 of a whole brain outside
_MOST_BARE_CM2 = 0.5
_BLURRED, _SOFT = 0.55, 0.6  # anatomical scans start at about 0.62
_COARSE_MM = 1.7
_DIM_SCALP, _NO_SCALP, _BRIGHT_FLUID = 0.6, 0.01, 1.5  # times the brain's intensity


@dataclass(frozen=True, eq=False)
class Verdict:
    """The defaults stand for a scan that no atlas was aligned to."""

    fit: float | None = None
    missing: Missing | None = None
    mass: Mass | None = None
    warnings: list[str] = field(default_factory=list)
    rates_contrast: bool = False
    """Whether a warning already says that the contrast does not serve."""
    rates_coverage: bool = False
    """Whether one already says what is cut off."""


def judge(survey: Survey, first: Volume, mask: Volume, prior: HeadPrior, marked: Volume | None) -> Verdict:
    """``first`` is the first corrected channel, on the mask's grid."""
    correlations = tissue_correlations(survey)
    fit = max(map(abs, correlations))
    missing = find_missing(survey, mask.grid, read_head_outline())
    unlike = _unlike_anatomy(survey, first, mask, prior, correlations)
    # Such images have bright and dark patches of their own.
    mass = None if unlike and fit >= _NO_FIT else find_mass(prior, survey.transform.affine, marked)

    warnings = []
    if unlike:
        warnings.append(
            f"The image does not look like an anatomical scan: {unlike}. Do not rely on its tissue volumes; "
            "segment a T1w, T2w, PDw or FLAIR scan of this head."
        )
    elif fit < _WEAK_FIT:
        warnings.append(
            f"The contrast between grey and white matter is too weak (fit {fit:.2f}, under {_WEAK_FIT:g}) "
            "for their volumes and the cortex's thickness to be this scan's own: they lean on the network's "
            "anatomy. This does not concern the lesions, the ventricles or the intracranial volume. Look for "
            "noise or motion, or add a scan with more contrast."
        )
    contrast = bool(warnings)
    if mass:
        warnings.append(_mass_warning(mass))
    if cut := missing.share >= _LEAST_MISSING:
        warnings.append(_missing_warning(missing))
    # Stripping may come as near to the WM where the cortex is thin.
    elif bare_white_matter(first, prior) > _MOST_BARE_CM2 and scalp_brightness(first, prior) > _NO_SCALP:
        warnings.append(
            "A part of the brain has been erased, as by a defacing: a blank region cuts through the white "
            "matter. The volumes lack that part. Segment the original scan, or deface it again."
        )
    return Verdict(fit, missing, mass, warnings, contrast, cut)


def _unlike_anatomy(
    survey: Survey, first: Volume, mask: Volume, prior: HeadPrior, correlations: Sequence[float]
) -> str | None:
    if max(map(abs, correlations)) < _NO_FIT:
        return "it shows next to no contrast between grey and white matter"
    sharp = sharpness(first.data, mask)
    if sharp < _BLURRED:
        return "it is as blurred as a PET image"
    if correlations[0] > 0 or (first.spacing.min() < _COARSE_MM and sharp >= _SOFT):
        return None
    scalp = scalp_brightness(first, prior)
    if scalp >= _DIM_SCALP or (scalp < _NO_SCALP and _fluid_brightness(survey) > _BRIGHT_FLUID):
        return None  # The second is a stripped T2w.
    return "it is coarse, has no T1 weighting and shows little scalp, like a diffusion, fMRI or PET image"


def _fluid_brightness(survey: Survey) -> float:
    image = survey.images[0]
    fluid, solid = (image[np.isfinite(image) & part] for part in (survey.fluid > 0.5, survey.fluid <= 0.5))
    return float(np.percentile(fluid, 75) / np.median(solid)) if len(fluid) and len(solid) else 0.0


def _mass_warning(mass: Mass) -> str:
    place = "across the midline" if mass.side == "middle" else f"on the {mass.side}"
    return (
        f"A region of about {mass.volume_ml:.0f} mL {place} does not look like normal brain. It may be a "
        "tumour, an infarct, a resection or an artefact, and is counted in the tissues' volumes. Look at it "
        "in the report. Leave it out with --lesion-mask auto, or edit desc-abnormal_mask and give that."
    )


def _missing_warning(missing: Missing) -> str:
    names = [
        f"{missing.cerebellum:.0%} of the cerebellum"
        if part == "cerebellum"
        else f"the {part} of the cerebrum"
        for part in missing.parts
    ]
    listed = " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))
    return (
        f"The field of view (or the mask) cuts off {listed}: about {missing.share:.0%} of the atlas's brain "
        "is missing. The volumes cover only what is left: do not compare them with those of whole brains."
    )
