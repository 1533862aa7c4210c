"""What users stored with an earlier release opens whole. tests/stored/README.md says how it was made."""

import json
import shutil
from pathlib import Path

import nibabel as nb
import numpy as np
import pytest

from nipype_tissue.cli.main import main
from nipype_tissue.interfaces import ApplyTransforms, PartialVolume
from nipype_tissue.io import _provenance as provenance
from nipype_tissue.io import read_table

OUT = Path("study/derivatives/nipype-tissue")
FIRST, SECOND = "sub-01/anat/sub-01", "sub-02/ses-a/anat/sub-02_ses-a"


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    shutil.unpack_archive(Path(__file__).with_name("stored") / "format_1.tar.xz", tmp_path)
    monkeypatch.chdir(tmp_path)


def values(path):
    return nb.load(path).get_fdata()


def test_a_fit_gives_the_fractions_and_labels_that_it_gave(tmp_path):
    scan = tmp_path / f"study/{SECOND}_T1w.nii.gz"
    outputs = PartialVolume(fit_file=tmp_path / "fit/fit.npz", reference_file=scan).run().outputs
    for tissue, path in zip(["GM", "WM", "CSF"], outputs.fraction_files, strict=True):
        assert values(path) == pytest.approx(
            values(OUT / f"{SECOND}_label-{tissue}_probseg.nii.gz"), abs=1e-4
        )
    assert np.array_equal(values(outputs.labels_file), values(OUT / f"{SECOND}_dseg.nii.gz"))
    assert np.array_equal(values(outputs.mixel_file), values(OUT / f"{SECOND}_desc-mixel_dseg.nii.gz"))


def test_transforms_move_a_scan_as_they_did(tmp_path):
    stem = tmp_path / "registration/sub-02_ses-a_to_sub-01"
    moved = ApplyTransforms(
        in_file=tmp_path / f"study/{SECOND}_T1w.nii.gz",
        reference_file=tmp_path / f"study/{FIRST}_T1w.nii.gz",
        transforms=[f"{stem}_warp.nii.gz", f"{stem}_affine.txt"],
    ).run()
    # Of 255. The stored field is the fitted one, resampled onto the scan's grid.
    assert values(moved.outputs.out_file) == pytest.approx(values(f"{stem}_warped.nii.gz"), abs=0.15)


def test_the_records_vouch_for_their_inputs_and_results():
    records = provenance.read_records(OUT)
    assert [provenance.record_stem(path) for path in records] == ["sub-01", "sub-02_ses-a"]
    for path, record in records.items():
        assert provenance.outputs_intact(path, record)
        assert all(
            provenance.digest("study" / file) == was
            for file, was in provenance.recorded_inputs(record).items()
        )


@pytest.mark.parametrize("raw_is_gone", [False, True])
def test_group_keeps_every_cell_and_has_n_a_for_newer_measures(raw_is_gone):
    before = read_table(OUT / "group_volumes.tsv")
    for folder in Path("study").glob("sub-*") if raw_is_gone else ():
        shutil.rmtree(folder)
    assert main(["bids", "study", str(OUT), "group"]) == 0
    for old, new in zip(before, read_table(OUT / "group_volumes.tsv"), strict=True):
        assert list(new.items())[: len(old)] == list(old.items())
        assert new["tiv_ml"] == new["mean_thickness_mm"] == new["fit"] == "n/a"


def test_participant_renews_the_results_in_place():
    assert main(["bids", "study", str(OUT), "participant", "--participant-label", "01", "--no-report"]) == 0
    record = json.loads((OUT / f"{FIRST}_provenance.json").read_text())
    assert {path.name for path in (OUT / FIRST).parent.iterdir()} == {
        *record["Outputs"],
        "sub-01_provenance.json",
    }
    assert main(["bids", "study", str(OUT), "group"]) == 0
    assert len(read_table(OUT / "group_volumes.tsv")) == 2
    assert "differ in: algorithm version" in (OUT / "group_report.html").read_text()
