"""The Python functions, the commands and the workflows give the same bytes."""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import nibabel as nb
import numpy as np
import pytest
from scipy import ndimage

import nipype_tissue
from nipype_tissue.cli.main import main
from nipype_tissue.data import demo_path, template_path
from nipype_tissue.errors import InputError
from nipype_tissue.io.tables.text import read_table


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def assert_same_three_ways(result, folder, *arguments):
    result.save(folder / "function")
    expected = contents(folder / "function")
    for way, options in {"command": ["--threads", 1], "workflow": ["-w", folder / "work"]}.items():
        assert main(list(map(str, [*arguments, "-o", folder / way, *options]))) == 0
        found = contents(folder / way)
        assert [name for name in {*expected, *found} if expected.get(name) != found.get(name)] == [], way


@pytest.fixture(scope="module")
def head(tmp_path_factory):
    """At 3 mm, oblique, in an unusual axis order, and stored as scaled integers."""
    colin = nb.load(demo_path())
    small = nb.Nifti1Image(ndimage.uniform_filter(colin.get_fdata(dtype=np.float32), 3), colin.affine)
    small = small.slicer[::3, ::3, ::3].as_reoriented([[2, -1], [0, 1], [1, -1]])
    tilt = nb.affines.from_matvec(nb.eulerangles.euler2mat(0.1, 0.05, -0.15), [20, -30, 10])
    path = tmp_path_factory.mktemp("input") / "sub-01_T1w.nii.gz"
    nb.Nifti1Image(small.get_fdata(), tilt @ small.affine, dtype=np.int16).to_filename(path)
    return path


@pytest.fixture(scope="module")
def result(head):
    return nipype_tissue.segment(nb.load(head), threads=2)


@pytest.fixture(scope="module")
def saved(result, tmp_path_factory):
    return result.save(tmp_path_factory.mktemp("saved")).paths


def test_segment_three_ways(head, result, tmp_path, capsys):
    assert_same_three_ways(result, tmp_path, "segment", head)
    shown = capsys.readouterr().err
    assert shown.count("s  Aligning to the template\n") == 2 and "_wf" not in shown


def test_a_paper_s_method_on_two_channels_three_ways(head, saved, tmp_path):
    """From an MGZ, whose affine NIfTI rounds; with priors by the affine alone, and a further class."""
    image = nb.load(head)
    grey, white, fluid = (nb.load(path).get_fdata() for path in saved["fractions"])
    noise = np.random.default_rng(0).uniform(0, 40, image.shape)
    scans = tmp_path / "a_T1w.mgz", tmp_path / "a_T2w.nii"
    nb.MGHImage(image.get_fdata(dtype=np.float32), image.affine).to_filename(scans[0])
    nb.Nifti1Image(490 * grey + 360 * white + 1000 * fluid + noise, image.affine).to_filename(scans[1])
    result = nipype_tissue.segment(scans, mask=saved["mask"], method="pve-vessels", iterations=5)
    flags = "--mask", saved["mask"], "--method", "pve-vessels", "--iterations", 5
    assert_same_three_ways(result, tmp_path, "segment", *scans, *flags)
    assert {"desc-vessel_probseg", "desc-preproc_T2w"} <= set(result.images)


def test_strip_three_ways(head, tmp_path):
    assert_same_three_ways(nipype_tissue.strip(head), tmp_path, "strip", head)


def test_register_and_evaluate_three_ways(head, saved, tmp_path):
    moving, labels = tmp_path / "moved_T1w.nii", tmp_path / "labels.nii"
    for source, path in (head, moving), (saved["labels"], labels):
        image = nb.load(source)
        nb.Nifti1Image(np.roll(image.get_fdata(), 2, axis=0), image.affine).to_filename(path)
    match = nipype_tissue.register(nb.load(head), moving, labels=nb.load(labels), resolution=4)
    assert_same_three_ways(
        match, tmp_path / "a", "register", head, moving, "--labels", labels, "--resolution", 4
    )
    assert nipype_tissue.evaluate(saved["labels"], match.labels)["mean"]["dice"] > 0.95

    before = nipype_tissue.evaluate(nb.load(saved["labels"]), labels)
    assert before["mean"]["dice"] < 0.7
    assert_same_three_ways(before, tmp_path / "b", "evaluate", saved["labels"], labels)


def test_the_result_holds_what_is_saved(result, saved):
    pairs = [(result.labels, saved["labels"]), (result.mask, saved["mask"])]
    pairs += [*zip(result.fractions.values(), saved["fractions"], strict=True)]
    for image, path in [*pairs, (result.corrected[0], saved["corrected"][0])]:
        np.testing.assert_array_equal(image.dataobj, np.asarray(nb.load(path).dataobj), strict=True)
        np.testing.assert_array_equal(image.affine, nb.load(path).affine)
    assert result.volumes == pytest.approx(
        {row["name"]: float(row["volume_ml"]) for row in read_table(saved["volumes"])}, rel=1e-5
    )


def test_a_sidecar_has_only_the_parameters_that_acted(saved):
    with open(saved["labels"].replace(".nii.gz", ".json")) as file:  # noqa: PTH123
        parameters = json.load(file)["Parameters"]
    assert {"beta", "bias", "gamma"} <= set(parameters)
    assert not {"fusion", "registration", "follow_atlases", "seed", "subvoxels"} & set(parameters)


def test_an_array_is_segmented_in_silence_unchanged_with_no_file_and_no_nipype(head, tmp_path):
    script = f"""
import sys, nibabel as nb, numpy as np, nipype_tissue
loaded = nb.load({str(head)!r})
values = loaded.get_fdata(dtype=np.float32)
values[0, 0, 0] = np.nan
image = nb.Nifti1Image(values.copy(), loaded.affine)
written = []
def watch(event, arguments):
    if event == "open" and isinstance(arguments[1], str) and "w" in arguments[1]:
        written.append(str(arguments[0]))
sys.addaudithook(watch)
result = nipype_tissue.segment(image)
assert not [path for path in written if "numba" not in path and "cache" not in path], written
assert np.array_equal(image.dataobj, values, equal_nan=True)
assert result.save("out").paths["labels"].endswith("/out/image_dseg.nii.gz")
assert "nipype" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


def test_save_never_replaces_an_input(head, result, tmp_path):
    mask = result.save(tmp_path).paths["mask"]
    nb.Nifti1Image(result.mask.get_fdata(), result.mask.affine).to_filename(mask)
    before = contents(tmp_path)
    with pytest.raises(InputError, match="is an input"):
        nipype_tissue.segment(head, mask=nb.load(mask), method="otsu", report=False).save(tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"images": np.ones((9, 9, 9))}, "give a nibabel image or a path"),
        ({"images": []}, "give at least one"),
        ({"images": "nowhere.nii"}, "does not exist"),
        ({"images": nb.Nifti1Image(np.ones((9, 9, 9, 2)), np.eye(4))}, "image is a 4-D series"),
        ({"images": nb.Nifti1Image(np.ones((9, 9, 9)), np.eye(4))}, "the same value in every voxel"),
        ({"images": nb.Nifti1Image(np.ones((9, 9, 9), np.complex64), np.eye(4))}, "complex numbers"),
        ({"mask": nb.Nifti1Image(np.zeros((9, 9, 9)), np.eye(4))}, "mask is an empty mask"),
        ({"contrast": "T1"}, "choose one of T1w"),
        ({"contrast": ["T1w", "T2w"]}, "give one for each"),
        ({"skull_strip": False}, "choose one of auto"),
        ({"betta": 1}, "no parameter 'betta'"),
        ({"fusion": "vote"}, "says how atlases are used"),
        ({"threads": 0}, "1 or more"),
    ],
)
def test_bad_arguments_are_refused(head, change, cause):
    with pytest.raises(InputError, match=cause):
        nipype_tissue.segment(**{"images": head, **change})


def test_a_channel_of_another_head_is_refused(head):
    with pytest.raises(InputError, match="do not seem to show the same head"):
        nipype_tissue.segment([head, template_path("2mm_T2w")])


def test_a_header_that_has_the_head_upside_down_is_warned_of(head, result):
    image = nb.load(head)
    flipped = nb.Nifti1Image(image.get_fdata(), np.diag([1, 1, -1, 1]) @ image.affine)
    (warning,) = nipype_tissue.strip(flipped).warnings
    assert "upside down" in warning and "left and right" in warning
    assert result.warnings == []


def test_a_result_comes_back_from_another_process_whole(result, tmp_path):
    copy = pickle.loads(pickle.dumps(result))
    assert (copy.volumes, copy.warnings) == (result.volumes, result.warnings)
    copy.save(tmp_path / "copy")
    result.save(tmp_path / "own")
    assert contents(tmp_path / "copy") == contents(tmp_path / "own")


def test_edits_to_what_a_result_hands_out_do_not_reach_its_files(result, saved, tmp_path):
    result = pickle.loads(pickle.dumps(result))
    for image in result.fractions["GM"], result.corrected[0], result.images["label-WM_probseg"]:
        image.get_fdata(dtype=np.float32)[:] = 0
    result.labels.dataobj[:] = 0
    result.quality["volumes_ml"]["GM"] = 0
    result.save(tmp_path)
    assert contents(tmp_path) == contents(Path(saved["labels"]).parent) and result.volumes["GM"] > 0


def test_a_result_shows_itself_in_a_notebook(result):
    result = pickle.loads(pickle.dumps(result))
    result.warnings.append("<script>")
    shown = result._repr_html_()
    assert "data:image/jpeg" in shown and "tiv (mL)" in shown and f"{result.volumes['GM']:.4g}" in shown
    assert "&lt;script&gt;" in shown


def test_the_fractions_of_a_result_are_those_of_its_folder(head, result, saved):
    like = nb.load(head).slicer[20:40:2, 20:40:3, 25:27]
    ours, stored = (nipype_tissue.fractions(one, like) for one in (result, Path(saved["labels"]).parent))
    assert np.array_equal(ours.fractions["GM"].dataobj, stored.fractions["GM"].dataobj)
    assert 0.1 < ours.fractions["GM"].get_fdata().mean() < 0.9
