"""The default method on the reference scans. Floors lie just under the figures of docs/benchmarks.md."""

import numpy as np
import pytest

from benchmarks import patients
from benchmarks.tissues import Runs, brainweb_scores, miccai_dice, nuclei_as_grey, raw_head_scores, spread

pytestmark = pytest.mark.reference


@pytest.fixture(scope="module")
def runs(reference_data, tmp_path_factory):
    return Runs(reference_data, tmp_path_factory.mktemp("runs"))


@pytest.mark.parametrize(
    ("case", "overlap", "rmse", "volume"), [("pn3", 0.9705, 0.062, 1.4), ("pn7", 0.957, 0.081, 1.6)]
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
    assert np.mean(miccai_dice(runs, "ours", case)) > 0.929
    assert np.all(np.array(nuclei_as_grey(runs, "ours", case)) > [0.7, 0.5, 0.85])


@pytest.mark.parametrize(
    ("cases", "percent"), [(("pn3", "pn7"), 0.6), (("pn3", "pn3 thick"), 1.3), (("1003", "1023"), 1.4)]
)
def test_volumes_are_stable(runs, cases, percent):
    assert spread(runs, "ours", *cases).max() < percent


def test_a_patients_flair_agrees_with_the_t1w_and_shows_the_lesions(reference_data):
    t1w, flair = (patients.patient(reference_data, "19", contrast) for contrast in ("T1w", "FLAIR"))
    both = patients.patient(reference_data, "19", "T1w", "FLAIR")
    assert patients.agreement(t1w, flair) > 0.82
    assert patients.volume_change(t1w, flair) < 6
    assert patients.volume_change(t1w, both) < 4
    assert patients.lesion_scores(reference_data, "19", "T1w")[1] > 0.65
    assert patients.lesion_scores(reference_data, "19", "FLAIR")[0] > 0.78
    assert np.all(np.array(patients.lesion_scores(reference_data, "19", "T1w", "FLAIR")) > [0.8, 0.88])


def test_a_patients_t2w_agrees_with_the_t1w(reference_data):
    t1w, t2w = (patients.patient(reference_data, "19", contrast) for contrast in ("T1w", "T2w"))
    assert patients.agreement(t1w, t2w) > 0.855
    assert patients.volume_change(t1w, t2w) < 6


def test_clinical_heads(reference_data):
    t1w, t2w = (patients.clinical(reference_data, f"ms_{contrast}") for contrast in ("T1w", "T2w"))
    assert patients.volume_change(t1w, t2w) < 3
    assert patients.stripes(patients.clinical(reference_data, "glioma_T1w")) < 3.6
    assert patients.stripes(patients.clinical(reference_data, "glioma_ce-gad_T1w")) < 4


def test_sinuses_and_dura_are_not_grey_matter(reference_data):
    overlap, outside = patients.against_freesurfer(reference_data, "lowcontrast")
    assert overlap > 0.853 and outside < 4


def test_an_old_brain(reference_data):
    assert patients.older_dice(reference_data, "1125") > 0.91
