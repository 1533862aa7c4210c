import numpy as np
import pytest

from benchmarks._scores import load
from nipype_tissue.cli.main import main
from nipype_tissue.core.tissues import TISSUES
from nipype_tissue.errors import InputError
from nipype_tissue.io.tables.text import read_table
from nipype_tissue.methods import get_method, parse_method
from nipype_tissue.workflows import init_compare_wf, run_workflow
from tests.moved_head import moved_head
from tests.phantoms import dice, phantom, save

SMALL = ["--shape", "26", "28", "24", "--threads", "1"]
BROKEN = "ml:model=<b>none</b>"


def compare(out, *arguments):
    return main(["compare", *map(str, arguments), "-o", str(out)])


def test_a_grid_scores_every_run_and_outlives_a_failing_method(tmp_path, capsys):
    grid = ["--noise", 9, 1, "--bias", 0, "--methods", "kmeans", BROKEN, "gpv", *SMALL]
    assert compare(tmp_path, *grid, "-w", tmp_path / "work") == 1
    assert f"{BROKEN} failed: there is no model" in capsys.readouterr().err

    rows = {
        (row["method"], float(row["noise"])): row for row in read_table(tmp_path / "phantoms_comparison.tsv")
    }
    assert len(rows) == 6
    assert rows[BROKEN, 1]["dice"] == rows["kmeans", 1]["pergood"] == rows["gpv", 1]["error"] == "n/a"
    assert float(rows["gpv", 9]["dice"]) < 0.95 < float(rows["gpv", 1]["dice"])
    assert float(rows["gpv", 1]["fraction_rmse"]) < float(rows["kmeans", 1]["fraction_rmse"])
    assert float(rows["gpv", 1]["pergood"]) > 85
    assert float(rows["gpv", 1]["seconds"]) > 0

    page = (tmp_path / "phantoms_comparison.html").read_text()
    assert "2 of 6 runs failed" in page
    assert "&lt;b&gt;none" in page
    assert not any(text in page for text in ("<b>", "https:", "src="))
    assert page.count("<polyline") == 5 * 2 + 2  # PerGood and PerFault are gpv's alone


def test_a_scan_is_registered_once_and_scored_as_segment_labels_it(tmp_path, capsys):
    scan, _ = moved_head(tmp_path, stripped=True, step=2)
    assert (
        main(["segment", scan, "-o", str(tmp_path), "--method", "otsu", "--no-report", "--threads", "1"]) == 0
    )
    reference = tmp_path / "sub-01_dseg.nii.gz"
    capsys.readouterr()
    assert (
        compare(tmp_path, scan, "--reference", reference, "--methods", "kmeans", "otsu", "--threads", 1) == 0
    )
    assert capsys.readouterr().err.count("Aligning to the template") == 1
    other, row = read_table(tmp_path / "sub-01_comparison.tsv")
    assert 0.8 < float(other["dice"]) < 1
    assert (float(row["dice"]), float(row["volume_error_gm"]), row["noise"]) == (1, 0, "n/a")
    assert "<rect" in (tmp_path / "sub-01_comparison.html").read_text()


def test_the_workflow_s_scores_are_those_of_its_own_maps(tmp_path):
    made = phantom("T2w", shape=(26, 28, 24))
    workflow = init_compare_wf(methods=["gpv"], contrasts=["T2w"], register=False)
    maps = zip(TISSUES, made.fractions.data, strict=True)
    workflow.inputs.inputnode.trait_set(
        in_files=[save(made.image, tmp_path / "scan.nii")],
        mask_file=save(made.mask, tmp_path / "mask.nii"),
        reference_file=save(made.labels, tmp_path / "truth.nii"),
        reference_fraction_files=[
            save(made.image.with_data(m), tmp_path / f"{name}.nii") for name, m in maps
        ],
    )
    outputs = run_workflow(workflow, work_dir=tmp_path / "work", progress=False).outputs
    (scores,), result = outputs["gather"]["out"], outputs["gpv.partial_volume"]
    inside = made.mask.data
    assert scores["dice_WM"] == pytest.approx(dice(load(result["labels_file"]) == 2, made.labels.data == 2))
    errors = np.stack([load(path) for path in result["fraction_files"]]) - made.fractions.data
    assert scores["fraction_rmse"] == pytest.approx(np.sqrt(np.mean(errors[:, inside] ** 2)), rel=1e-4)
    assert scores["dice"] > 0.8


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("scan.nii", "give its labels with --reference"),
        ("scan.nii --reference five.nii", "is not a reference of tissues"),
        ("scan.nii --reference other.nii", "on the grid of"),
        (
            "scan.nii --reference truth.nii --fractions scan.nii scan.nii scan.nii",
            "holds no fractions",
        ),
        ("scan.nii --reference truth.nii --noise 3", "--noise is for phantoms"),
        ("--reference truth.nii", "--reference is for a scan"),
        ("--methods ml ml", "none twice"),
        ("--methods best", "there is no method 'best'"),
        ("--methods multi-atlas-map", "give real anatomy"),
        ("--bias 300", "below 200"),
        ("--methods ml:model=none --noise 3 --bias 0 --shape 16 16 16", "there is no model"),
    ],
)
def test_bad_requests_are_refused(tmp_path, monkeypatch, capsys, arguments, cause):
    made = phantom(shape=(26, 28, 24))
    other = made.labels.crop((slice(1, None),) * 3)
    for name, volume in {
        "scan": made.image,
        "truth": made.labels,
        "five": made.mixels,
        "other": other,
    }.items():
        save(volume, tmp_path / f"{name}.nii")
    monkeypatch.chdir(tmp_path)
    assert compare("out", *arguments.split()) == 2
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.glob("out/*"))


def test_a_method_s_text_sets_its_parameters():
    expected = get_method("gpv-hmrf", beta=0.6, bias=True, sampling_mm=2.0, neighbours=18)
    assert parse_method("gpv-hmrf:beta=0.6,bias=yes,sampling-mm=2,neighbours=18") == expected
    for text in "gpv:bias=maybe", "gpv:beta", "gpv:iterations=1.5", "gpv:speed=1", "gpv:name=x":
        with pytest.raises(InputError):
            parse_method(text)
