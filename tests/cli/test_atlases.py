"""The commands that take --atlases. The shipped head is the target, and the template gives the atlases."""

import json
import shutil

import nibabel as nb
import numpy as np
import pytest
from scipy import ndimage

import nipype_tissue
from benchmarks.atlases import structure_atlases
from benchmarks.registration import structure_dice
from nipype_tissue.cli.main import main
from nipype_tissue.core.volume import Volume
from nipype_tissue.data import demo_path
from nipype_tissue.io.atlases.template import read_template
from nipype_tissue.io.tables.text import read_table
from tests.phantoms import dice, save

CORTEX, WHITE, FLUID, BLOCK = 2035, 41, 24, 70000
TABLE = f"index,name,tissue\n{CORTEX},cortex,GM\n{WHITE},white,WM\n{FLUID},fluid,CSF\n{BLOCK},block,GM\n"


def run(*arguments):
    return main([*map(str, arguments), "--threads", "1"])


def read(path):
    return np.asarray(nb.load(path).dataobj)


@pytest.fixture(scope="module")
def head(tmp_path_factory):
    """With 2 x 2 x 4 mm voxels, in an unusual axis order."""
    colin = nb.load(demo_path())
    thick = nb.Nifti1Image(ndimage.uniform_filter(colin.get_fdata(dtype=np.float32), (2, 2, 4)), colin.affine)
    path = tmp_path_factory.mktemp("head") / "sub-01_T1w.nii"
    thick.slicer[::2, ::2, ::4].as_reoriented([[2, -1], [0, 1], [1, -1]]).to_filename(path)
    return path


@pytest.fixture(scope="module")
def atlases(tmp_path_factory):
    """A whole head, a stripped brain with no mask, and one that is no head. All call a block of WM grey."""
    folder, template = tmp_path_factory.mktemp("atlases"), read_template()
    brain = template.brain.data > 0.5
    labels = np.array([CORTEX, WHITE, FLUID], np.int32)[template.tissues.data.argmax(axis=0)] * brain
    labels[ndimage.binary_erosion(labels == WHITE, iterations=2)] = BLOCK
    blobs = ndimage.gaussian_filter(np.random.default_rng(0).random(brain.shape, np.float32), 2) ** 8
    images = {"head": template.t1w.data, "brain": template.t1w.data**1.5 * brain, "junk": blobs * brain}
    for name, image in images.items():
        save(template.t1w.with_data(image), folder / f"{name}_T1w.nii")
        save(template.t1w.with_data(labels), folder / f"{name}_dseg.nii")
    save(template.t1w.with_data(brain), folder / "head_mask.nii")
    (folder / "dseg.tsv").write_text(TABLE)
    return folder


@pytest.fixture(scope="module")
def fused(head, atlases, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fused")
    assert run("fuse", head, "--atlases", atlases, "-o", folder / "out", "-w", folder / "work") == 0
    return folder / "out"


def subset(atlases, folder, *names):
    folder.mkdir()
    for name in names:
        shutil.copy(atlases / name, folder)
    return folder


def test_fuse_keeps_the_label_values_and_the_scans_geometry(head, fused):
    (path,) = fused.glob("*_dseg.nii.gz")
    labels, scan = read(path), read(head)
    np.testing.assert_allclose(nb.load(path).affine, nb.load(head).affine)
    assert set(np.unique(labels)) == {0, CORTEX, WHITE, FLUID, BLOCK}
    assert np.all(np.diff([scan[labels == label].mean() for label in (FLUID, CORTEX, WHITE, BLOCK)]) > 0)
    confidence = read(fused / "sub-01_desc-confidence_probseg.nii.gz")[labels > 0]
    assert 0 < confidence.min() < 0.5 < np.median(confidence) <= confidence.max() == 1
    rows = read_table(fused / "sub-01_volumes.tsv")
    assert [row["name"] for row in rows] == ["fluid", "white", "cortex", "block"]
    for row in rows:
        assert float(row["volume_ml"]) == pytest.approx(0.016 * np.sum(labels == int(row["index"])), rel=1e-4)


def test_a_failed_atlas_is_reported_and_left_out(fused):
    first, second, last = read_table(fused / "sub-01_atlases.tsv")
    assert (first["status"], second["status"]) == ("selected", "selected")
    assert float(first["mutual_information"]) >= float(second["mutual_information"]) > 0.5
    assert (last["atlas"], last["status"], last["rank"]) == ("junk", "failed", "n/a")
    (warning,) = json.loads((fused / "sub-01_dseg.json").read_text())["Warnings"]
    assert "atlas junk was left out" in warning


def test_another_fusion_reuses_the_registrations(head, atlases, fused, tmp_path, capsys):
    options = ("--fusion", "vote", "--select", 1, "-w", fused.parent / "work")
    assert run("fuse", head, "--atlases", atlases, "-o", tmp_path, *options) == 0
    assert any(
        "cached" in line and "Registering an atlas" in line for line in capsys.readouterr().err.splitlines()
    )
    assert [row["status"] for row in read_table(tmp_path / "sub-01_atlases.tsv")].count("selected") == 1
    assert (
        read(tmp_path / "sub-01_desc-confidence_probseg.nii.gz")[
            read(tmp_path / "sub-01_dseg.nii.gz") > 0
        ].min()
        > 0.999
    )


def test_a_small_mask_and_a_lesion_limit_the_labels(head, atlases, fused, tmp_path):
    whole, affine = read(fused / "sub-01_dseg.nii.gz"), nb.load(head).affine
    region, lesion = np.zeros((2, *whole.shape), bool)
    region[40:70, 15:30, 30:60], lesion[50:54, 20:24, 50:54] = True, True
    masks = [save(Volume(mask, affine), tmp_path / f"{n}.nii") for n, mask in enumerate((region, lesion))]
    folder = subset(atlases, tmp_path / "atlases", "head_T1w.nii", "head_dseg.nii", "head_mask.nii")
    assert (
        run("fuse", head, "--atlases", folder, "--mask", masks[0], "--lesion-mask", masks[1], "-o", tmp_path)
        == 0
    )
    labels = read(tmp_path / "sub-01_dseg.nii.gz")
    assert not labels[lesion | ~region].any()
    assert np.mean((labels == whole)[region & ~lesion]) > 0.8
    assert read_table(tmp_path / "sub-01_volumes.tsv")[-1]["volume_ml"] == "1.024"


def test_strip_votes_with_masks_alone_and_notices_the_target_among_them(
    head, atlases, fused, tmp_path, capsys
):
    folder = subset(atlases, tmp_path / "atlases", "head_T1w.nii", "head_mask.nii")
    brain = ndimage.binary_fill_holes(read(fused / "sub-01_dseg.nii.gz") > 0)
    shutil.copy(head, folder / "self_T1w.nii")
    save(Volume(brain, nb.load(head).affine), folder / "self_mask.nii")
    assert run("strip", head, "--atlases", folder, "-o", tmp_path) == 0
    assert dice(read(tmp_path / "sub-01_desc-brain_mask.nii.gz") > 0, brain) > 0.98
    assert "atlas self looks like the same head" in capsys.readouterr().err
    assert read_table(tmp_path / "sub-01_atlases.tsv")[0]["atlas"] == "self"


def test_segment_follows_the_protocol_and_the_papers_method_takes_it_as_a_prior(
    head, atlases, fused, tmp_path
):
    folder = subset(atlases, tmp_path / "atlases", "head_T1w.nii", "head_dseg.nii", "dseg.tsv")
    common = ("segment", head, "--atlases", folder, "-o", tmp_path, "-w", tmp_path / "work")
    block = read(fused / "sub-01_dseg.nii.gz") == BLOCK
    assert run(*common) == 0
    for path in nipype_tissue.segment(head, atlases=folder, threads=1).save(tmp_path / "function").files:
        assert path.read_bytes() == (tmp_path / path.name).read_bytes(), path.name
    labels, mask = (read(tmp_path / f"sub-01_{name}.nii.gz") for name in ("dseg", "desc-brain_mask"))
    fractions = np.stack([read(tmp_path / f"sub-01_label-{t}_probseg.nii.gz") for t in ("GM", "WM", "CSF")])
    assert np.mean(labels[block] == 1) > 0.8
    np.testing.assert_allclose(fractions.sum(axis=0), mask, atol=1e-4)
    np.testing.assert_array_equal(labels, (fractions.argmax(axis=0) + 1) * mask)
    assert not np.any(read(tmp_path / "sub-01_desc-mixel_dseg.nii.gz")[block & (labels == 1)] == 5)
    sidecar = json.loads((tmp_path / "sub-01_desc-brain_mask.json").read_text())
    assert (sidecar["Origin"], sidecar["Atlases"]) == ("atlases", {"head": "selected"})
    assert "joint label fusion" in (tmp_path / "sub-01_report.html").read_text()

    grey = []
    for gamma in 0, 3:
        options = ("--method", "multi-atlas-map", "--gamma", gamma, "--search-size", 3, "--iterations", 4)
        assert run(*common, *options, "--no-report") == 0
        grey.append(np.mean(read(tmp_path / "sub-01_dseg.nii.gz")[block] == 1))
    assert grey[0] < 0.1 and grey[1] > 0.6


def test_refusals(head, atlases, tmp_path, capsys):
    out, bad = tmp_path / "out", subset(atlases, tmp_path / "bad", "head_T1w.nii", "junk_dseg.nii")
    junk = subset(atlases, tmp_path / "junk", "junk_T1w.nii", "junk_dseg.nii")
    for arguments, cause in [
        (("segment", "--method", "multi-atlas-map"), "give --atlases"),
        (("segment", "--atlases", bad), "has 2 problems"),
        (("segment", "--fusion", "vote"), "--atlases"),
        (("fuse", "--atlases", atlases, "--patch-size", 4), "odd number"),
        (("fuse", "--atlases", junk), "no atlas could be registered"),
    ]:
        assert run(arguments[0], head, *arguments[1:], "-o", out) == 2
        assert cause in capsys.readouterr().err
    assert not list(out.glob("*"))


@pytest.mark.reference
def test_ixi_mask(reference_data, tmp_path):
    ixi = reference_data / "ixi"
    assert (
        run("strip", ixi / "targets/sub-IXI383_T1w.nii.gz", "--atlases", ixi / "atlases", "-o", tmp_path) == 0
    )
    found = read(tmp_path / "sub-IXI383_desc-brain_mask.nii.gz")
    assert dice(found > 0, read(ixi / "targets/sub-IXI383_mask.nii.gz") > 0) > 0.983


@pytest.mark.reference
def test_miccai_structures_from_three_atlases(reference_data, tmp_path):
    miccai = reference_data / "miccai2012"
    folder = structure_atlases(reference_data, tmp_path / "atlases", 3)
    assert run("fuse", miccai / "targets/sub-1013_T1w.nii.gz", "--atlases", folder, "-o", tmp_path) == 0
    truth, found = (read(part / "sub-1013_dseg.nii.gz") for part in (miccai / "structures", tmp_path))
    assert structure_dice(truth, found) > 0.748


@pytest.mark.reference
def test_miccai_tissues_from_two_atlases(reference_data, tmp_path):
    miccai = reference_data / "miccai2012"
    names = [f"sub-{n}_{part}.nii.gz" for n in (1000, 1001) for part in ("T1w", "dseg", "mask")]
    folder = subset(miccai / "atlases", tmp_path / "atlases", *names)
    scan = miccai / "targets/sub-1013_T1w.nii.gz"
    assert run("segment", scan, "--atlases", folder, "-o", tmp_path, "--no-report") == 0
    truth, found = (read(part / "sub-1013_dseg.nii.gz") for part in (miccai / "targets", tmp_path))
    scores = [dice(truth == label, (found == label) & (truth > 0)) for label in (1, 2, 3)]
    assert np.all(np.greater(scores, [0.959, 0.942, 0.84]))
