"""``nipype-tissue evaluate`` on files."""

import json

import nibabel as nb
import numpy as np
import pytest

from nipype_tissue.cli.main import main

CUBE = np.pad(np.ones((4, 4, 4), np.float32), 3)
SHIFTED = np.roll(CUBE, 1, axis=0)


@pytest.fixture
def save(tmp_path):
    def save(name, data, size=2.0):
        nb.Nifti1Image(data, np.diag([size, 1, 1, 1])).to_filename(tmp_path / name)
        return str(tmp_path / name)

    return save


@pytest.fixture
def scores(capsys):
    def scores(*arguments):
        assert main(["evaluate", *map(str, arguments), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return scores


def test_table_and_files(save, tmp_path, capsys):
    (tmp_path / "dseg.tsv").write_text("Index;Name\r\n2035;insula\r\n", encoding="utf-16")
    pair = save("a.nii", CUBE * 2035), save("b.nii.gz", SHIFTED * 2035)
    assert main(["evaluate", *pair, "--names", str(tmp_path / "dseg.tsv"), "-o", str(tmp_path / "out")]) == 0
    assert capsys.readouterr().out.splitlines()[1].split()[:5] == [
        "2035",
        "insula",
        "0.7500",
        "0.6000",
        "2.00",
    ]
    assert (
        (tmp_path / "out/b_scores.tsv").read_text().splitlines()[1].startswith("2035\tinsula\t0.75\t0.6\t2.0")
    )
    confusion = json.loads((tmp_path / "out/b_scores.json").read_text())["confusion"]
    assert confusion == {"labels": [0, 2035], "counts": [[920, 16], [16, 48]]}


def test_restricting_the_voxels(save, scores):
    pair = save("a.nii", CUBE), save("b.nii", SHIFTED)
    assert scores(*pair, "--labelled-only")["mean"]["jaccard"] == 0.75
    assert scores(*pair, "--mask", save("mask.nii", CUBE * SHIFTED))["mean"]["dice"] == 1


def test_five_classes_and_a_missing_label(save, scores):
    scan = save("scan.nii", np.random.default_rng(0).random(CUBE.shape))
    found = scores(save("a.nii", CUBE * 3), save("b_desc-mixel_dseg.nii", SHIFTED * 2), "--image", scan)
    assert found["five_class"] == {"PerGood": 0, "PerHalf+": 75, "PerHalf-": 0, "PerFault": 25}
    grey = found["labels"][1]
    assert (grey["name"], grey["hausdorff95_mm"], grey["histogram_error_percent"]) == ("GM", None, 100)


def test_fractions_as_files_or_as_a_stack(save, scores):
    half, more = save("half.nii", CUBE / 2), save("x_label-GM_probseg.nii", CUBE * 0.75)
    found = scores(half, more, "--also", half, half)
    assert [(row["name"], row["volume_error_percent"]) for row in found["maps"]] == [("GM", 50), ("half", 0)]
    stacks = save("a.nii", CUBE[..., None] * [0.5, 0.5]), save("b.nii", CUBE[..., None] * [0.75, 0.5])
    assert found["rmse"] == scores(*stacks)["rmse"] == pytest.approx(0.25 / 2**0.5)


def test_refusals(save, capsys):
    labels = save("labels.nii", CUBE * 7)
    for arguments, cause in [
        ([labels, save("coarse.nii", CUBE, 3)], "not on the grid"),
        ([labels, save("half.nii", CUBE / 2)], "holds no fractions"),
        ([save("empty.nii", CUBE * 0), labels], "is empty"),
        ([labels, labels, "--five-class"], "run from 1 to 5"),
        ([labels, labels + ".gz"], "does not exist"),
    ]:
        assert main(["evaluate", *arguments]) == 2
        (line,) = capsys.readouterr().err.splitlines()
        assert cause in line
