"""What users stored with an earlier release opens whole. tests/stored/README.md says how it was made."""

import json
import shutil
from pathlib import Path

import nibabel as nb
import numpy as np
import pytest

from nipype_tissue.cli.main import main
from nipype_tissue.interfaces import ApplyTransforms, PartialVolume
from nipype_tissue.io import read_map, read_table
from nipype_tissue.io.bids import provenance
from nipype_tissue.io.transforms.alignments import read_alignment
from nipype_tissue.io.transforms.warps import read_warp

OUT = Path("study/derivatives/nipype-tissue")
FIRST, SECOND = "sub-01/anat/sub-01", "sub-02/ses-a/anat/sub-02_ses-a"


@pytest.fixture(autouse=True)
def stored(request, tmp_path, monkeypatch):
    archive = f"format_{getattr(request, 'param', 1)}.tar.xz"
    shutil.unpack_archive(Path(__file__).with_name("stored") / archive, tmp_path)
    monkeypatch.chdir(tmp_path)


def values(path):
    return nb.load(path).get_fdata()


@pytest.mark.parametrize(("stored", "fit"), [(1, "fit/fit.npz"), (2, "stages/fit.npz")], indirect=["stored"])
def test_a_fit_gives_the_fractions_and_labels_that_it_gave(tmp_path, fit):
    scan = tmp_path / f"study/{SECOND}_T1w.nii.gz"
    outputs = PartialVolume(fit_file=tmp_path / fit, reference_file=scan).run().outputs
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


@pytest.mark.parametrize("stored", [2], indirect=True)
def test_an_alignment_and_a_warp_map_points_where_they_did():
    expected = json.loads(Path("stages/points.json").read_text())
    warp = read_warp("stages/warp.npz", read_map(f"study/{SECOND}_T1w.nii.gz").grid)
    transforms = {
        "alignment": read_alignment("stages/alignment.npz"),
        "to_template": warp.to_template,
        "to_scan": warp.to_scan,
    }
    for name, transform in transforms.items():
        np.testing.assert_allclose(
            transform.map_points(np.array(expected["points"])), expected[name], atol=1e-3
        )


@pytest.mark.parametrize("stored", [1, 2], indirect=True)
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


@pytest.mark.parametrize("stored", [2], indirect=True)
def test_group_keeps_the_measures_regions_and_thickness():
    before = read_table(OUT / "group_volumes.tsv")
    assert {"mean_thickness_mm", "left_hippocampus_ml", "ctx_lh_insula_thickness_mm"} <= before[0].keys()
    assert main(["bids", "study", str(OUT), "group"]) == 0
    for old, new in zip(before, read_table(OUT / "group_volumes.tsv"), strict=True):
        assert {column: new.get(column) for column in old} == old


def test_participant_renews_the_results_in_place():
    assert main(["bids", "study", str(OUT), "participant", "--participant-label", "01", "--no-report"]) == 0
    record = json.loads((OUT / f"{FIRST}_provenance.json").read_text())
    assert {path.name for path in (OUT / FIRST).parent.iterdir()} == {
        *record["Outputs"],
        "sub-01_provenance.json",
    }
    assert main(["bids", "study", str(OUT), "group"]) == 0
    assert len(read_table(OUT / "group_volumes.tsv")) == 2
    assert "differ in: software, algorithm version" in (OUT / "group_report.html").read_text()
