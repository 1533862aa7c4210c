from nipype_tissue.io.tables.text import read_table
from tests.studies import new_study, place, save_head
from workflows import bids_study


def test_a_study_is_segmented_and_summarised_despite_a_broken_subject(tmp_path, capsys):
    raw = new_study(tmp_path / "raw")
    save_head(place(raw, "sub-01_T1w.nii.gz"))
    place(raw, "sub-02_T1w.nii.gz").touch()
    out = raw / "derivatives/nipype-tissue"
    assert bids_study.main([str(raw), str(out)]) == 1
    assert "sub-02 failed" in capsys.readouterr().err
    (row,) = read_table(out / "group_volumes.tsv")
    assert row["scan"] == "sub-01" and 1300 < float(row["total_ml"]) < 1900
    assert '"raw": "../.."' in (out / "dataset_description.json").read_text()
