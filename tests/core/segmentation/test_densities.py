import numpy as np
from scipy.special import log_ndtr

from nipype_tissue.core.segmentation.densities import _log_normal_cdf


def test_the_log_of_the_normal_distribution_function_is_scipys():
    sizes = np.concatenate([np.linspace(0, 35, 701), np.geomspace(35, 1e8, 50)])
    points = np.concatenate([sizes, -sizes, [np.inf, -np.inf, np.nan]])
    np.testing.assert_allclose(_log_normal_cdf(points), log_ndtr(points), rtol=1e-11, atol=1e-300)
