"""How closely a scan's intensities follow the network's grey and white matter."""

import numpy as np

from .survey import Survey

_FEWEST_VOXELS = 100


def tissue_correlations(survey: Survey) -> list[float]:
    """Each channel's correlation with the network's WM less its GM: positive where WM is the brighter.

    CSF would dominate it on any scan, and lesions are no fault of the fit, so both are left out.
    """
    grey, white = survey.grey, survey.white
    solid = (survey.fluid < 0.15) & (grey + white > 0.7)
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
