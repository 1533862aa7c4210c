"""The default method on the reference scans. Floors lie just under the figures of docs/benchmarks.md."""

import numpy as np
import pytest

from benchmarks import lesions, patients
from benchmarks._scores import phantom_scores
from benchmarks.change import Bench
from benchmarks.tissues import Runs, brainweb_scores, miccai_dice, nuclei_as_grey, raw_head_scores, spread

pytestmark = pytest.mark.reference


@pytest.fixture(scope="module")
def runs(reference_data, tmp_path_factory):
    return Runs(reference_data, tmp_path_factory.mktemp("runs"))


@pytest.mark.parametrize(
    ("case", "overlap", "rmse", "volume"), [("pn3", 0.9695, 0.066, 2.5), ("pn7", 0.956, 0.0865, 3.1)]
)
def test_brainweb(runs, case, overlap, rmse, volume):
    errors = brainweb_scores(runs, "ours", case)[2]
    found_overlap, found_rmse = phantom_scores(runs.data, runs.result("ours", case).fractions())
    assert found_overlap > overlap
    assert found_rmse < rmse
    assert np.abs(errors).max() < volume


def test_brainweb_from_the_raw_head(runs):
    overlap, shifts = raw_head_scores(runs)
    assert overlap > 0.968
    assert np.abs(shifts).max() < 1


@pytest.mark.parametrize("case", ["1003", "1023", "1036"])
def test_real_scans(runs, case):
    assert np.all(np.array(miccai_dice(runs, "ours", case)) > [0.905, 0.92])
    assert np.all(np.array(nuclei_as_grey(runs, "ours", case)) > [0.7, 0.5, 0.85])


@pytest.mark.parametrize(
    ("cases", "percent"), [(("pn3", "pn7"), 0.7), (("pn3", "pn3 thick"), 0.8), (("1003", "1023"), 1.2)]
)
def test_volumes_are_stable(runs, cases, percent):
    assert spread(runs, "ours", *cases).max() < percent


def test_a_patients_flair_agrees_with_the_t1w_and_shows_the_lesions(reference_data):
    t1w, flair = (patients.patient(reference_data, "19", contrast) for contrast in ("T1w", "FLAIR"))
    both = patients.patient(reference_data, "19", "T1w", "FLAIR")
    assert patients.agreement(t1w, flair) > 0.84
    assert patients.volume_change(t1w, flair) < 13
    assert patients.volume_change(t1w, both) < 5
    assert patients.lesions_as_white(reference_data, "19", "T1w") > 0.89
    assert patients.lesions_as_white(reference_data, "19", "T1w", "FLAIR") > 0.92
    for contrasts in ["FLAIR"], ["T1w", "FLAIR"]:
        overlap, by_lesion, _ = lesions.stripped_patient(reference_data, "19", *contrasts)
        assert overlap > 0.84 and by_lesion > 0.7


def test_lesions_on_a_thick_raw_flair(reference_data):
    overlap, by_lesion, error = lesions.raw_flair(reference_data, "thick3")
    assert overlap > 0.75 and by_lesion > 0.68 and abs(error) < 10


def test_a_tumour_and_an_infarct_are_outlined(reference_data):
    assert lesions.tumour_dice(reference_data) > 0.79
    assert lesions.infarct_dice(reference_data) > 0.64


def test_a_patients_t2w_agrees_with_the_t1w(reference_data):
    t1w, t2w = (patients.patient(reference_data, "19", contrast) for contrast in ("T1w", "T2w"))
    assert patients.agreement(t1w, t2w) > 0.835
    assert patients.volume_change(t1w, t2w) < 13.5


def test_clinical_heads(reference_data):
    t1w, t2w = (patients.clinical(reference_data, f"ms_{contrast}") for contrast in ("T1w", "T2w"))
    assert patients.volume_change(t1w, t2w) < 4.5
    assert patients.stripes(patients.clinical(reference_data, "glioma_T1w")) < 3.3
    assert patients.stripes(patients.clinical(reference_data, "glioma_ce-gad_T1w")) < 3.4
    assert patients.stripes(patients.found(reference_data / "masses/striped_ce-gad_T1w.nii.gz")) < 4


def test_sinuses_and_dura_are_not_grey_matter(reference_data):
    overlap, outside = patients.against_freesurfer(reference_data, "lowcontrast")
    assert overlap > 0.852 and outside < 8.5


def test_an_old_brain(reference_data):
    assert np.mean(patients.labelled_dice(reference_data, "miccai2012/older", "1125")) > 0.895


def test_change_between_visits(reference_data, tmp_path):
    bench = Bench(reference_data, tmp_path)
    first, second, smaller, _ = bench.made_visits("sub-02")
    assert abs(bench.pair(first, second).found("brain")) < 0.06
    assert bench.pair(first, smaller).found("brain") == pytest.approx(-1, abs=0.1)
