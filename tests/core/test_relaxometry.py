import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import least_squares

from nipype_tissue.core.numerics.threads import use_threads
from nipype_tissue.core.relaxometry import T1_RANGE, fit_relaxation
from nipype_tissue.core.spin_echo import determined_times
from nipype_tissue.errors import InputError
from tests.spin_echoes import TE, TR, spin_echo


def fit(signals, tr=TR, te=TE):
    """Maps of (voxel, image) signals."""
    images = np.array(signals, np.float32).T[:, None, None]
    return fit_relaxation(images, tr, te, np.ones(images.shape[1:], bool))


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.floats(0.2, 5), st.floats(0.02, 1.5), st.floats(-6, 6))
def test_any_tissue_is_recovered_at_any_scale(t1, t2, power):
    maps = fit([spin_echo(10**power, t1, t2)])
    found = maps.proton_density.item(), maps.t1.item(), maps.t2.item()
    np.testing.assert_allclose(found, (10**power, t1, t2), rtol=2e-3)
    assert not maps.failed.any()


def test_noisy_voxels_reach_the_least_squares_solution_on_any_threads():
    signals = spin_echo(1000, 0.8, 0.08) + np.random.default_rng(0).normal(0, 25, (30, len(TR)))
    maps = fit(signals)
    for signal, *found in zip(signals, maps.proton_density.flat, maps.t1.flat, maps.t2.flat, strict=True):
        best = least_squares(
            lambda p, y=signal: spin_echo(*p) - y, [1000, 0.8, 0.08], method="lm", x_scale="jac"
        )
        np.testing.assert_allclose(found, best.x, rtol=1e-3)
    with use_threads(3):
        assert np.array_equal(fit(signals).t1, maps.t1)


def test_failures_are_flagged_and_finite():
    sound = spin_echo(1000, 0.8, 0.08)
    spare, one_echo = np.where(TR == 1, np.nan, sound), np.where(TE > 0.01, np.nan, sound)
    erratic = sound * [3, 0.1, 2, 0.1, 3, 0.1]
    maps = fit([spare, one_echo, 0 * sound, np.nan * sound, spin_echo(1000, 90, 0.08), erratic])
    assert maps.failed.ravel().tolist() == [False, True, True, True, True, True]
    np.testing.assert_allclose(maps.t1.ravel()[:5], [0.8, 0, 0, 0, T1_RANGE[1]], rtol=1e-3)
    assert np.isfinite([maps.t1, maps.t2, maps.proton_density]).all()


def test_a_series_gives_only_the_maps_that_it_determines():
    signal = spin_echo(1000, 0.8, 0.08)
    echoes, repetitions = fit([signal[3:]], TR[3:], TE[3:]), fit([signal[:4]], TR[:4], TE[:4])
    assert echoes.t1 is echoes.proton_density is repetitions.t2 is repetitions.proton_density is None
    assert echoes.t2.item() == pytest.approx(0.08, rel=2e-3)
    assert repetitions.t1.item() == pytest.approx(0.8, rel=2e-3)


@pytest.mark.parametrize(
    ("tr", "te", "cause"),
    [
        ([3], [0.01], "one TR and one TE"),
        ([3, 3.001, 3], [0.01] * 3, "one TR and one TE"),
        ([0.6, 3], [0.01, 0.1], "cannot tell T1 from T2"),
        ([0.6, 3, 3], [0.01, 0.1, 0.1], "cannot tell T1 from T2"),
        ([3, 3], [0.01, 0.011], "too close to determine T2"),
        ([600, 3000], [10, 10], "order and units"),
        ([0.0006, 0.003], [1e-5, 1e-5], "order and units"),
        ([0.01, 0.1], [3, 3], "order and units"),
        ([np.nan, 1], [0.01, 0.01], "order and units"),
    ],
)
def test_series_that_determine_nothing_are_refused(tr, te, cause):
    with pytest.raises(InputError, match=cause):
        determined_times(tr, te)
