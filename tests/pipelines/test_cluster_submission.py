"""The script on this machine. tests/cluster runs it on a real Slurm."""

import pytest

from tests.studies import save_head
from workflows import cluster_submission


def test_a_good_head_is_segmented_beside_a_broken_one(tmp_path, capsys):
    (tmp_path / "b_T1w.nii").write_text("not an image")
    arguments = [save_head(tmp_path / "a_T1w.nii"), tmp_path / "b_T1w.nii", "-o", tmp_path / "out"]
    arguments += ["-w", tmp_path / "work", "--plugin", "Linear"]
    assert cluster_submission.main(list(map(str, arguments))) == 1
    assert [path.name for path in (tmp_path / "out").glob("*_volumes.tsv")] == ["a_volumes.tsv"]
    assert "b_T1w.nii is not a readable image" in capsys.readouterr().err


def test_scans_of_one_name_are_refused(tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        cluster_submission.main(["a/T1w.nii", "b/T1w.nii", "-o", str(tmp_path), "-w", str(tmp_path)])
    assert "one name" in capsys.readouterr().err
