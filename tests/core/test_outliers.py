import numpy as np
import pytest

from nipype_tissue.core.numerics.outliers import LIMIT, deviations


def flagged(values, groups=None, covariates=()):
    z = deviations(np.array(values, float), groups or [0] * len(values), covariates).z
    return np.flatnonzero(np.abs(z) > LIMIT).tolist()


def test_a_value_is_held_against_the_geometric_mean_of_the_bulk():
    found = deviations(np.array([8, 9, 10, 11, 40, np.nan]), [0] * 6)
    logs = np.log([8, 9, 10, 11])
    spread = logs.std(ddof=1) * (1 + 2 / 3) * np.sqrt(1 + 1 / 4)
    assert found.z[4:] == pytest.approx([(np.log(40) - logs.mean()) / spread, 0])
    assert found.expected[4] == pytest.approx(np.exp(logs.mean()))


@pytest.mark.parametrize("values", [[1, 1, 1, 100], [500, 500, 500, 500, 505], [0] * 6, [None] * 6])
def test_nothing_stands_out_in_a_small_or_uniform_group(values):
    assert flagged(values) == []


def test_a_group_has_its_own_level_and_a_lone_member_has_none():
    assert flagged([10, 11, 10, 9, 10, 30, 31, 29, 10], [0] * 5 + [1] * 4) == [8]
    assert flagged([10, 11, 10, 9, 10, 30], [0] * 5 + [1]) == [5]


def test_the_old_are_not_flagged_for_their_age_and_the_young_are_for_an_old_brain():
    random = np.random.default_rng(0)
    age = np.concatenate([random.uniform(20, 40, 27), [80, 85, 90]])
    volume = 700 * np.exp(-0.006 * age + random.normal(0, 0.015, 30))
    volume[0] = volume[-1]
    assert flagged(volume) == [0, 27, 28, 29]
    assert flagged(volume, covariates=[age]) == [0]
    age[[1, 29]] = np.nan
    assert flagged(volume, covariates=[age]) == [0, 29]


@pytest.mark.parametrize("count", [8, 13, 50])
def test_chance_flags_under_one_value_in_a_hundred(count):
    random = np.random.default_rng(count)
    draws = random.normal(0, 0.1, (1200 // count, 4, count))
    assert sum(len(flagged(np.exp(one[0]), covariates=list(one[1:]))) for one in draws) < 12
