import pytest

from nipype_tissue.core._outliers import LIMIT, modified_z_scores


def test_scores_are_distances_from_the_median_in_robust_sds():
    scores = modified_z_scores([8, 9, 10, 11, 40, None, float("nan")])
    assert scores == pytest.approx([0.6745 * distance for distance in (-2, -1, 0, 1, 30, 0, 0)], rel=1e-3)


@pytest.mark.parametrize("values", [[1, 1, 1, 100], [500, 500, 500, 500, 505], [0] * 6])
def test_nothing_stands_out_in_a_small_or_uniform_group(values):
    assert max(map(abs, modified_z_scores(values))) < LIMIT
