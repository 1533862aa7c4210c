"""``measures.tsv`` as a user gets it. The limits lie just beyond the figures of docs/benchmarks.md."""

import json

import nibabel as nb
import numpy as np
import pytest

from nipype_tissue import segment
from nipype_tissue.data import template_path
from nipype_tissue.io.tables.text import read_table
from training.simulator.head import Head
from training.simulator.scan import simulate


def test_a_stripped_scan_says_why_it_has_no_intracranial_volume(tmp_path):
    head, mask = (nb.load(template_path(f"2mm_{name}")) for name in ("T1w", "brain_mask"))
    brain = nb.Nifti1Image(head.get_fdata() * (mask.get_fdata() > 0.5), head.affine)
    result = segment(brain)
    result.save(tmp_path, stem="a")
    values = {row["name"]: row["value"] for row in read_table(tmp_path / "a_measures.tsv")}
    assert (values["tiv"], values["brain_fraction"], result.measures["tiv"]) == ("n/a", "n/a", None)
    assert 15 < float(values["ventricles"]) == result.measures["ventricles"] < 35
    reasons = json.loads((tmp_path / "a_measures.json").read_text())["NotMeasured"]
    assert reasons["tiv"] == "the scan is skull-stripped"
    assert f"n/a: {reasons['tiv']}" in (tmp_path / "a_report.html").read_text(encoding="utf-8")
    assert not any("intracranial" in warning for warning in result.warnings)
    assert 1850 < segment(head, mask=mask, report=False).measures["tiv"] < 2100


@pytest.mark.reference
def test_brainweb(reference_data):
    truth = (
        np.isin(nb.load(reference_data / "brainweb/head_classes.nii.gz").dataobj, [1, 2, 3, 8]).sum() / 1000
    )
    found = segment(reference_data / "brainweb/pn3rf20_T1w.nii.gz").measures
    assert found["tiv"] == pytest.approx(truth, rel=0.022)


@pytest.mark.reference
def test_three_contrasts_of_one_head_agree(reference_data):
    scans = (reference_data / f"clinical/glioma_{name}.nii.gz" for name in ("T1w", "T2w", "FLAIR"))
    volumes = [segment(scan).measures["tiv"] for scan in scans]
    assert max(volumes) / min(volumes) < 1.045


@pytest.mark.reference
def test_a_cut_off_scan_has_none(reference_data):
    assert segment(reference_data / "clinical/ms_earlier_cut_off_T1w.nii.gz").measures["tiv"] is None


@pytest.mark.reference
def test_atrophy_leaves_it_unchanged(reference_data):
    head = Head.from_file(reference_data / "label_maps/head-03_dseg.nii.gz")
    scans = simulate(head), simulate(head.with_smaller_brain(0.1))
    before, after = (segment(scan.image).measures for scan in scans)
    assert before["tiv"] == pytest.approx(scans[0].volumes["tiv"], rel=0.02)
    assert after["tiv"] == pytest.approx(before["tiv"], rel=0.017)
    assert after["brain_fraction"] / before["brain_fraction"] == pytest.approx(0.9, abs=0.02)
