import pytest

from benchmarks.registration import score_pair


@pytest.mark.reference
@pytest.mark.parametrize(("pair", "floor"), [("1000:1013", 0.665), ("1007:1014", 0.678)])
def test_structures_overlap_without_folding(reference_data, pair, floor):
    score = score_pair(reference_data, pair)
    assert score.dice > floor
    assert score.least_jacobian > 0
