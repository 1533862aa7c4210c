"""How closely a scan's intensities follow the atlas's grey and white matter."""

import numpy as np

from ..tissues import GM, WM
from .survey import Survey

_FEWEST_VOXELS = 100


def tissue_correlations(survey: Survey) -> list[float]:
    """Each channel's correlation with the atlas's WM less its GM: positive where WM is the brighter.

    The atlas is smooth, so a segmentation cannot raise this by following noise. CSF would dominate it on
    any scan, and WM lesions are no fault of the fit, so both are left out.
    """
    grey, white = survey.tissues[GM], survey.tissues[WM]
    solid = (survey.fluid < 0.15) & (grey + white > 0.7)
    if survey.wm_lesions is not None:
        solid &= survey.wm_lesions < 0.1
    correlations = []
    for image in survey.images:
        used = solid & np.isfinite(image)
        if np.count_nonzero(used) < _FEWEST_VOXELS:
            correlations.append(0.0)
            continue
        values, expected = image[used].astype(np.float64), (white - grey)[used].astype(np.float64)
        values = np.clip(values, *np.percentile(values, (3, 97)))
        values, expected = values - values.mean(), expected - expected.mean()
        spread = np.sqrt(np.square(values).sum() * np.square(expected).sum())
        correlations.append(float((values * expected).sum() / spread) if spread > 0 else 0.0)
    return correlations
