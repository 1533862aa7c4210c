"""The default method on the reference scans. Floors lie just under the figures of docs/benchmarks.md."""

import numpy as np
import pytest

from benchmarks.tissues import Runs, brainweb_scores, miccai_dice, nuclei_as_grey, raw_head_scores, spread

pytestmark = pytest.mark.reference


@pytest.fixture(scope="module")
def runs(reference_data, tmp_path_factory):
    return Runs(reference_data, tmp_path_factory.mktemp("runs"))


@pytest.mark.parametrize(
    ("case", "overlap", "rmse", "volume"), [("pn3", 0.9705, 0.062, 1.4), ("pn7", 0.957, 0.080, 2.2)]
)
def test_brainweb(runs, case, overlap, rmse, volume):
    overlaps, found_rmse, errors = brainweb_scores(runs, "ours", case)
    assert np.mean(overlaps) > overlap
    assert found_rmse < rmse
    assert np.abs(errors).max() < volume


def test_brainweb_from_the_raw_head(runs):
    overlap, shifts = raw_head_scores(runs)
    assert overlap > 0.976
    assert np.abs(shifts).max() < 1


@pytest.mark.parametrize("case", ["1003", "1023", "1036"])
def test_real_scans(runs, case):
    assert np.mean(miccai_dice(runs, "ours", case)) > 0.917
    assert np.all(np.array(nuclei_as_grey(runs, "ours", case)) > [0.7, 0.5, 0.85])


@pytest.mark.parametrize(
    ("cases", "percent"), [(("pn3", "pn7"), 0.6), (("pn3", "pn3 thick"), 1.2), (("1003", "1023"), 0.7)]
)
def test_volumes_are_stable(runs, cases, percent):
    assert spread(runs, "ours", *cases).max() < percent
