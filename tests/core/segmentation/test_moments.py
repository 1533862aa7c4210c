import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from nipype_tissue.core.segmentation._moments import weighted_moments


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.integers(1, 3), st.sampled_from([9, 512, 1500, 300_000]), st.sampled_from([0, 1e4]))
def test_moments_are_numpys_over_the_sites_with_every_channel(channels, count, offset):
    random = np.random.default_rng(0)
    values = (offset + random.normal(size=(channels, count))).astype(np.float32)
    weights = random.random(count, np.float32)
    values[-1, ::5] = np.nan
    whole = np.isfinite(values[-1])
    mean, covariance = weighted_moments(values, weights)
    values, weights = values[:, whole].astype(float), weights[whole]
    np.testing.assert_allclose(mean, np.average(values, 1, weights), atol=1e-6)
    np.testing.assert_allclose(covariance, np.cov(values, aweights=weights, bias=True), atol=1e-5)


def test_no_weight_gives_no_moments():
    assert weighted_moments(np.ones((1, 5)), np.zeros(5)) is None
    assert weighted_moments(np.ones((1, 0)), np.zeros(0)) is None
