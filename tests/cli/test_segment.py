"""The main job, run as a user runs it, on the shipped head at 3 mm."""

import json
import re
import shutil

import nibabel as nb
import numpy as np
import pytest
from scipy import ndimage

from nipype_tissue.cli.main import main
from nipype_tissue.data import demo_path
from nipype_tissue.io.tables.text import read_table
from tests.phantoms import dice

IMAGES = [
    "dseg",
    "label-GM_probseg",
    "label-WM_probseg",
    "label-CSF_probseg",
    "desc-brain_mask",
    "desc-preproc_T1w",
    "desc-mixel_dseg",
    "desc-lesion_probseg",
    "desc-lesions_dseg",
    "desc-abnormal_mask",
    "desc-intracranial_mask",
    "desc-ventricles_probseg",
]
TABLES = ["volumes.tsv", "measures.tsv", "measures.json", "lesions.tsv"]


def read(folder, name):
    return np.asarray(nb.load(folder / f"sub-01_{name}.nii.gz").dataobj)


def volumes(folder):
    return {row["name"]: float(row["volume_ml"]) for row in read_table(folder / "sub-01_volumes.tsv")}


def segment(*arguments):
    return main(["segment", *map(str, arguments)])


@pytest.fixture(scope="module")
def head(tmp_path_factory):
    """Oblique, and with its axes in an unusual order."""
    colin = nb.load(demo_path())
    small = nb.Nifti1Image(ndimage.uniform_filter(colin.get_fdata(dtype=np.float32), 3), colin.affine)
    small = small.slicer[::3, ::3, ::3].as_reoriented([[2, -1], [0, 1], [1, -1]])
    tilt = nb.affines.from_matvec(nb.eulerangles.euler2mat(0.1, 0.05, -0.15), [20, -30, 10])
    path = tmp_path_factory.mktemp("input") / "sub-01_T1w.nii.gz"
    nb.Nifti1Image(small.get_fdata(dtype=np.float32), tilt @ small.affine).to_filename(path)
    return path


@pytest.fixture(scope="module")
def done(head, tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    assert segment(head, "-o", folder / "out", "-w", folder / "work", "--threads", 2) == 0
    return folder / "out"


def test_writes_every_file_on_the_inputs_grid(head, done):
    expected = [f"{name}{end}" for name in IMAGES for end in (".nii.gz", ".json")]
    assert {p.name for p in done.iterdir()} == {f"sub-01_{n}" for n in (*expected, *TABLES, "report.html")}
    for name in IMAGES:
        image = nb.load(done / f"sub-01_{name}.nii.gz")
        assert image.shape == nb.load(head).shape
        np.testing.assert_array_equal(image.affine, nb.load(head).affine)


def test_the_results_agree_with_each_other_and_with_anatomy(done):
    fractions = np.stack([read(done, name) for name in IMAGES[1:4]])
    labels, mask, found = read(done, "dseg"), read(done, "desc-brain_mask") > 0, volumes(done)
    np.testing.assert_allclose(fractions.sum(axis=0), mask, atol=1e-5)
    np.testing.assert_array_equal(labels, (fractions.argmax(axis=0) + 1) * mask)
    assert [found[t] for t in ("GM", "WM", "CSF")] == pytest.approx(
        fractions.sum(axis=(1, 2, 3)) * 0.027, rel=1e-3
    )
    assert 800 < found["GM"] < 1050 and 580 < found["WM"] < 780
    gm, wm, csf = (read(done, "desc-preproc_T1w")[labels == label].mean() for label in (1, 2, 3))
    assert csf < gm < wm
    sidecar = json.loads((done / "sub-01_label-GM_probseg.json").read_text())
    assert sidecar["Values"] == "fractions" and sidecar["Warnings"] == []


def test_one_thread_gives_the_same_bytes_as_two(head, done, tmp_path):
    assert segment(head, "-o", tmp_path, "--threads", 1) == 0
    assert [p.name for p in done.iterdir() if p.read_bytes() != (tmp_path / p.name).read_bytes()] == []


def test_a_second_run_recomputes_nothing(head, done, capsys):
    assert segment(head, "-o", done, "-w", done.parent / "work", "--threads", 1) == 0
    steps = [
        line.split()[0] for line in capsys.readouterr().err.splitlines() if not line.startswith("Volumes")
    ]
    assert len(steps) > 8 and set(steps) == {"cached"}


def test_results_that_a_new_run_does_not_give_are_named_and_kept(head, done, tmp_path, capsys):
    out = shutil.copytree(done, tmp_path / "out [1]")
    shutil.copy(out / "sub-01_dseg.nii.gz", out / "sub-01_desc-vessel_probseg.nii.gz")
    shutil.copy(out / "sub-01_dseg.nii.gz", out / "sub-01_run-2_desc-mixel_dseg.nii.gz")
    before = set(out.iterdir())

    def named():
        assert segment(head, "-o", out, "-w", tmp_path / "work", "--method", "kmeans", "--no-report") == 0
        return re.findall(r"sub-01_(\S+) is not from this run", capsys.readouterr().err)

    only_auto = [
        *(
            f"desc-{name}.nii.gz"
            for name in ("abnormal_mask", "lesion_probseg", "lesions_dseg", "mixel_dseg")
        ),
        "lesions.tsv",
    ]
    assert named() == sorted([*only_auto, "desc-vessel_probseg.nii.gz", "report.html"])
    assert set(out.iterdir()) == before
    assert "not from this run" not in (out / "sub-01_dseg.json").read_text()
    for name in only_auto:
        (out / f"sub-01_{name}").unlink()
    assert named() == ["desc-vessel_probseg.nii.gz", "report.html"]


def test_a_lesion_is_left_out_and_counted_apart(head, done, tmp_path):
    image, labels = nb.load(head), read(done, "dseg")
    centre = np.unravel_index(ndimage.distance_transform_edt(labels == 2).argmax(), labels.shape)
    lesion = (np.square(np.indices(labels.shape).T - centre).sum(axis=-1).T < 36) & (labels > 0)
    nb.Nifti1Image(np.where(lesion, 200, image.get_fdata()), image.affine).to_filename(tmp_path / head.name)
    nb.Nifti1Image(lesion.astype(np.uint8), image.affine).to_filename(tmp_path / "lesion.nii")
    out = tmp_path / "out"
    assert (
        segment(tmp_path / head.name, "-o", out, "--lesion-mask", tmp_path / "lesion.nii", "--no-report") == 0
    )
    assert volumes(out)["lesion"] == pytest.approx(lesion.sum() * 0.027, rel=0.01)
    assert not read(out, "dseg")[lesion].any()
    assert dice(read(out, "dseg") == 2, (labels == 2) & ~lesion) > 0.97
    assert not (out / "sub-01_report.html").exists()


def test_a_wrong_contrast_is_warned_of_everywhere_and_does_no_harm(head, done, tmp_path, capsys):
    mislabelled = shutil.copy(head, tmp_path / "sub-01_T2w.nii.gz")
    out = tmp_path / "out"
    assert segment(mislabelled, "-o", out, "--mask", done / "sub-01_desc-brain_mask.nii.gz") == 0
    for text in (
        capsys.readouterr().err,
        *((out / f"sub-01_{n}").read_text() for n in ("dseg.json", "report.html")),
    ):
        assert "stated to be T2w" in text
    assert dice(read(out, "dseg") == 2, read(done, "dseg") == 2) > 0.97


@pytest.mark.parametrize(
    "case", ["missing", "truncated", "text", "series", "constant", "empty mask", "contrasts"]
)
def test_bad_input_gets_one_line_and_status_2(case, head, tmp_path, capsys):
    bad, image = tmp_path / "bad.nii.gz", nb.load(head)
    arrays = {
        "series": np.stack([image.get_fdata()] * 3, axis=-1),
        "constant": np.full(image.shape, 7.0),
        "empty mask": np.zeros(image.shape),
    }
    if case in arrays:
        nb.Nifti1Image(arrays[case], image.affine).to_filename(bad)
    elif case != "missing":
        bad.write_bytes(b"hello" if case == "text" else head.read_bytes()[:50_000])
    arguments = {"empty mask": [head, "--mask", bad], "contrasts": [head, "--contrast", "T1w", "T2w"]}
    assert segment(*arguments.get(case, [bad]), "-o", tmp_path / "out") == 2
    error = capsys.readouterr().err
    assert "Traceback" not in error and error.count("error:") == 1
    assert ("--contrast" if case == "contrasts" else "bad.nii.gz") in error.splitlines()[-1]
    assert not list((tmp_path / "out").glob("*"))
