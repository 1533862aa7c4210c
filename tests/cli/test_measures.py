"""Regions, thickness and template space, as a user asks for them, on the shipped head at 2.5 mm."""

import json
import re
import shutil
import subprocess
import sys

import nibabel as nb
import numpy as np
import pytest

import nipype_tissue
from nipype_tissue.cli.main import main
from nipype_tissue.core.numerics.filters import gaussian
from nipype_tissue.core.registration import resample
from nipype_tissue.core.volume import Volume
from nipype_tissue.data import demo_path, template_path
from nipype_tissue.errors import InputError
from nipype_tissue.interfaces import ApplyTransforms
from nipype_tissue.io import read_scan
from nipype_tissue.io.atlases.regions import atlas_name
from nipype_tissue.io.tables.text import read_table
from nipype_tissue.pipeline.five_tissues import find_five_tissues
from tests.phantoms import dice
from tests.studies import contents, new_study
from tests.warps import centred_grid, pose

MNI = "MNI152NLin2009cAsym"
FORWARD, BACK = f"from-T1w_to-{MNI}_mode-image_xfm.h5", f"from-{MNI}_to-T1w_mode-image_xfm.h5"


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    """An oblique head with a flipped axis, and an atlas of the template's left GM and right WM."""
    folder, colin = tmp_path_factory.mktemp("input"), read_scan(demo_path())
    grid = centred_grid((72, 88, 72), (-2.5, 2.5, 2.5), (8, -5, 10))
    head = resample(colin.with_data(gaussian(colin.data, 0.8)), grid)
    image = nb.Nifti1Image(head.data, pose((5, 0, -6), (20, -30, 10), 0.95) @ grid.affine)
    image.to_filename(folder / "sub-01_T1w.nii.gz")
    grey, white = (nb.load(template_path(f"2mm_{name}")) for name in ("gm", "wm"))
    labels = np.where(
        np.arange(97)[:, None, None] < 48, 5 * (grey.get_fdata() > 0.5), 9 * (white.get_fdata() > 0.5)
    )
    nb.Nifti1Image(labels.astype(np.uint8), grey.affine).to_filename(folder / "my-halves_dseg.nii.gz")
    (folder / "my-halves_dseg.tsv").write_text("index\tname\tcolor\n5\t<b>left</b>\t#102030\n9\tright\tn/a\n")
    sides = np.stack([np.float32(labels == 5), np.float32(labels == 9)], axis=-1)
    nb.Nifti1Image(0.9 * sides, grey.affine).to_filename(folder / "sides.nii")
    (folder / "sides.csv").write_text("ROIid;ROIabbr;ROIname\n1;l;left half\n2;r;right half\n")
    return folder / "sub-01_T1w.nii.gz", folder / "my-halves_dseg.nii.gz"


def segment(inputs, out, *more):
    options = ["--regions", "--thickness", "--region-atlas", inputs[1], "--output-spaces", f"{MNI}:res-2"]
    options += ["--5tt", "--region-atlas", inputs[1].with_name("sides.nii")]
    return main(["segment", *map(str, [inputs[0], "-o", out, *options, *more])])


@pytest.fixture(scope="module")
def done(inputs, tmp_path_factory):
    out = new_study(tmp_path_factory.mktemp("derivatives")) / "sub-01/anat"
    assert segment(inputs, out, "--threads", 1) == 0
    return out


def read(folder, name):
    return nb.load(folder / f"sub-01_{name}.nii.gz")


def millilitres(image):
    return image.get_fdata().sum() * np.prod(image.header.get_zooms()) / 1000


def test_the_workflow_on_two_threads_writes_the_same_bytes(inputs, done, tmp_path):
    assert segment(inputs, tmp_path / "out", "-w", tmp_path / "work", "--threads", 2) == 0
    ours, theirs = contents(done), contents(tmp_path / "out")
    assert list(ours) == list(theirs) and not [name for name in ours if ours[name] != theirs[name]]


def test_regions_have_freesurfers_numbers_and_add_up(done):
    rows, key = read_table(done / "sub-01_regions.tsv"), read_table(done / "sub-01_desc-regions_dseg.tsv")
    assert list(rows[0]) == ["index", "name", "volume_ml", "thickness_mm"]
    assert {"index": "17", "name": "Left-Hippocampus", "color": "#dcd814"} in key
    labels = np.asarray(read(done, "desc-regions_dseg").dataobj)
    assert set(np.unique(labels)) <= {0, *(int(row["index"]) for row in key)}
    assert np.array_equal(labels > 0, np.asarray(read(done, "desc-brain_mask").dataobj))
    total = float(read_table(done / "sub-01_volumes.tsv")[-1]["volume_ml"])
    assert sum(float(row["volume_ml"]) for row in rows) == pytest.approx(total, abs=0.1)
    volumes = {row["name"]: float(row["volume_ml"]) for row in rows}
    assert 2.5 < volumes["Left-Hippocampus"] < 6 and 5 < volumes["Right-Thalamus"] < 11
    assert all((row["thickness_mm"] != "n/a") == row["name"].startswith("ctx") for row in rows)


def test_an_atlas_keeps_its_numbers_names_and_colours(done):
    left, right = read_table(done / "sub-01_desc-myhalves_regions.tsv")
    assert (left["index"], left["name"], right["thickness_mm"]) == ("5", "<b>left</b>", "n/a")
    for row, tissue in ((left, "GM"), (right, "WM")):
        half = millilitres(read(done, f"label-{tissue}_probseg")) / 2
        assert float(row["volume_ml"]) == pytest.approx(half, rel=0.15)
    assert read_table(done / "sub-01_desc-myhalves_dseg.tsv")[0]["color"] == "#102030"


def test_a_second_atlas_is_measured_too_and_each_label_image_names_its_own_labels(done):
    first, second = (read_table(done / f"sub-01_desc-{name}_regions.tsv") for name in ("myhalves", "sides"))
    assert [row["volume_ml"] for row in first] == [row["volume_ml"] for row in second]
    labels = [
        json.loads((done / f"sub-01_desc-{name}_dseg.json").read_text())["Labels"]
        for name in ("sides", "regions")
    ]
    assert (
        labels[0] == {"1": "left half", "2": "right half"} and labels[1]["2"] == "Left-Cerebral-White-Matter"
    )


def test_the_five_tissues_divide_the_fractions(done):
    cortical, deep, white, fluid, lesion = np.moveaxis(read(done, "desc-5tt_probseg").get_fdata(), -1, 0)
    for ours, name in (cortical + deep, "label-GM"), (white + lesion, "label-WM"), (fluid, "label-CSF"):
        assert np.allclose(ours, read(done, f"{name}_probseg").get_fdata(), atol=1e-5)
    assert np.allclose(lesion, read(done, "desc-lesion_probseg").get_fdata(), atol=1e-5)
    labels = read(done, "desc-regions_dseg").get_fdata()
    nuclei, cortex = (
        np.isin(labels, [10, 11, 12, 49, 50, 51]),
        np.isin(labels, [8, 17, 47, 53]) | (labels > 1000),
    )
    assert (
        cortical[nuclei].sum() < 0.05 * deep[nuclei].sum()
        and deep[cortex].sum() < 0.005 * cortical[cortex].sum()
    )


def test_a_marked_lesion_is_the_fifth_tissue_and_a_further_class_is_csf():
    fractions = Volume(
        np.float32([[0.5, 0.2, 0, 0], [0.5, 0.2, 0, 0], [0, 0.1, 0, 0]])[:, None, None], np.eye(4)
    )
    mask, deep, lesions, marked = np.array([[1, 1, 0, 0], [0.1, 0, 0, 0], [0.2, 0, 0, 0], [0, 0, 1, 0]])[
        :, None, None
    ]
    found = find_five_tissues(fractions, mask > 0, deep, lesions, marked > 0).maps[:, 0, 0].T
    assert np.allclose(found, [[0.4, 0.1, 0.3, 0, 0.2], [0.2, 0, 0.2, 0.6, 0], [0, 0, 0, 0, 1], [0] * 5])


@pytest.mark.skipif(not shutil.which("5ttcheck"), reason="MRtrix is not installed")
def test_mrtrix_takes_the_five_tissues_and_the_lookup_tables(done, tmp_path):
    def mrtrix(*arguments):
        return subprocess.run(arguments, capture_output=True, text=True, check=True).stderr

    said = mrtrix("5ttcheck", done / "sub-01_desc-5tt_probseg.nii.gz")
    assert "checked OK" in said and "WARNING" not in said
    (tmp_path / "nodes.txt").write_text("1 Left-Hippocampus\n2 ctx-rh-insula\n3 right_half\n")
    for name, nodes in ("regions", {17: 1, 2035: 2}), ("sides", {2: 3}):
        files = (done / f"sub-01_desc-{name}_{end}" for end in ("dseg.nii.gz", "lut.txt"))
        mrtrix("labelconvert", *files, tmp_path / "nodes.txt", tmp_path / f"{name}.nii")
        labels = read(done, f"desc-{name}_dseg").get_fdata()
        expected = sum(node * (labels == label) for label, node in nodes.items())
        assert np.array_equal(nb.load(tmp_path / f"{name}.nii").get_fdata(), expected) and expected.any()


def test_thickness_lies_in_the_cortex_and_warns_of_thick_slices(done):
    thickness, labels = read(done, "thickness").get_fdata(), read(done, "desc-regions_dseg").get_fdata()
    assert not thickness[labels < 1000].any() and 2 < np.median(thickness[labels > 1000]) < 4
    mean = read_table(done / "sub-01_measures.tsv")[-1]
    assert (mean["name"], mean["unit"]) == ("mean_thickness", "mm") and 2 < float(mean["value"]) < 3.5
    assert "too thick" in " ".join(json.loads((done / "sub-01_thickness.json").read_text())["Warnings"])


def test_results_lie_on_the_template_and_keep_their_volume(done):
    brain = nb.load(template_path("2mm_brain_mask"))
    for name in ("desc-preproc_T1w", "desc-brain_mask", "dseg", "label-CSF_probseg"):
        image = read(done, f"space-{MNI}_res-2_{name}")
        assert image.shape == brain.shape and np.array_equal(image.affine, brain.affine)
        assert "Resolution" in json.loads((done / f"sub-01_space-{MNI}_res-2_{name}.json").read_text())
    white = nb.load(template_path("2mm_wm")).get_fdata() > 0.5
    assert dice(read(done, f"space-{MNI}_res-2_dseg").get_fdata() == 2, white) > 0.8
    for tissue in ("GM", "WM"):
        modulated = millilitres(read(done, f"space-{MNI}_res-2_label-{tissue}_desc-modulated_probseg"))
        assert modulated == pytest.approx(millilitres(read(done, f"label-{tissue}_probseg")), rel=0.005)
        sidecar = done / f"sub-01_space-{MNI}_res-2_label-{tissue}_desc-modulated_probseg.json"
        assert "exceeds 1" in json.loads(sidecar.read_text())["Description"]


@pytest.mark.parametrize("applier", ["ours", "ants", "nitransforms"])
def test_both_transforms_move_images_as_we_did(done, tmp_path, applier):
    native, warped = (
        str(done / f"sub-01_{space}label-WM_probseg.nii.gz") for space in ("", f"space-{MNI}_res-2_")
    )
    for name, moving, fixed in ((FORWARD, native, warped), (BACK, warped, native)):
        transform = str(done / f"sub-01_{name}")
        if applier == "ants":
            ants = pytest.importorskip("ants")
            moved = ants.apply_transforms(
                ants.image_read(fixed), ants.image_read(moving), [transform]
            ).numpy()
        elif applier == "nitransforms":
            nitransforms = pytest.importorskip("nitransforms")
            affine, field = nitransforms.io.itk.ITKCompositeH5.from_filename(transform)
            chain = nitransforms.TransformChain(
                [nitransforms.DenseFieldTransform(field), nitransforms.Affine(affine.to_ras())]
            )
            points = nb.affines.apply_affine(
                nb.load(fixed).affine, np.argwhere(nb.load(fixed).get_fdata() > 0.9)[::50]
            )
            voxels = nb.affines.apply_affine(np.linalg.inv(nb.load(moving).affine), chain.map(points))
            assert nb.load(moving).get_fdata()[tuple(np.rint(voxels).astype(int).T)].mean() > 0.9
            continue
        else:
            result = ApplyTransforms(in_file=moving, reference_file=fixed, transforms=transform).run(
                cwd=str(tmp_path)
            )
            moved = nb.load(result.outputs.out_file).get_fdata()
        assert np.corrcoef(moved.ravel(), nb.load(fixed).get_fdata().ravel())[0, 1] > 0.97


def test_smriprep_finds_all_that_it_would_compute(done):
    collect_derivatives = pytest.importorskip("smriprep.utils.bids").collect_derivatives
    found = collect_derivatives(done.parents[1], "01", [MNI])
    paths = {name: str(done / f"sub-01_{name}") for name in (FORWARD, BACK)}
    assert found.pop("transforms") == {MNI: {"forward": paths[FORWARD], "reverse": paths[BACK]}}
    assert found == {
        "t1w_preproc": str(done / "sub-01_desc-preproc_T1w.nii.gz"),
        "t1w_mask": str(done / "sub-01_desc-brain_mask.nii.gz"),
        "t1w_dseg": str(done / "sub-01_dseg.nii.gz"),
        "t1w_tpms": [str(done / f"sub-01_label-{tissue}_probseg.nii.gz") for tissue in ("GM", "WM", "CSF")],
    }


def test_the_report_shows_them_and_keeps_names_as_text(done):
    page = (done / "sub-01_report.html").read_text()
    assert {"regions", "thickness", "template"} <= set(re.findall(r'<section id="(\w+)"', page))
    assert "&lt;b&gt;left" in page and "<b>left" not in page
    assert "Dahnke et al., 2013" in page and "ctx-rh-insula" in page


def test_thickness_alone_writes_no_regions(inputs, done):
    result = nipype_tissue.segment(nb.load(inputs[0]), thickness=True)
    assert not result.regions and not result.region_tables
    assert not [name for name in result.images if "space" in name or "regions" in name]
    assert np.array_equal(result.thickness.get_fdata(), read(done, "thickness").get_fdata())


@pytest.mark.parametrize(
    ("space", "cause"), [("MNI152NLin6Asym", "MNI152NLin6Asym is not"), (f"{MNI}:res-3", "res-1 or res-2")]
)
def test_other_spaces_are_refused_by_name(inputs, tmp_path, capsys, space, cause):
    for more in ([], ["-w", str(tmp_path / "work")]):
        assert (
            main(["segment", str(inputs[0]), "-o", str(tmp_path / "out"), "--output-spaces", space, *more])
            == 2
        )
        assert cause in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_an_atlas_that_does_not_fit_is_refused(inputs):
    atlas, brain = nb.load(inputs[1]), nb.load(template_path("2mm_brain_mask"))
    for data, move, cause in [
        (atlas.get_fdata(), pose(shift=(0, 25, 0)), "outside the template's brain"),
        (1.0 * (brain.get_fdata() > 0.5), pose(scale=0.85), "misses"),
        (0 * atlas.get_fdata(), np.eye(4), "no label but 0"),
        (0.3 * atlas.get_fdata(), np.eye(4), "not a label image"),
    ]:
        with pytest.raises(InputError, match=cause):
            nipype_tissue.segment(inputs[0], region_atlas=nb.Nifti1Image(data, move @ atlas.affine))


@pytest.mark.parametrize(
    ("file", "name"),
    [
        ("cerebra_dseg.nii.gz", "cerebra"),
        (f"tpl-{MNI}_res-01_atlas-Schaefer2018_desc-400Parcels_dseg.nii.gz", "Schaefer2018400Parcels"),
        ("AAL 3.v1.mgz", "AAL3v1"),
        ("regions.nii", "regionsAtlas"),
        ("脳.nii", "atlas"),
    ],
)
def test_an_atlas_is_named_after_its_file(file, name):
    assert atlas_name(file) == name


def test_a_run_without_them_does_not_load_their_code():
    code = "import sys, nipype_tissue.api.segmentation; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "pipeline.plan" in loaded and not re.search(r"core\.morphometry|h5py", loaded)
