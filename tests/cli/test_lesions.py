"""A coarse head with a mass and a lesion. Both are put into the network's answer, whatever its weights."""

import json

import nibabel as nb
import numpy as np
import pytest

import nipype_tissue
from nipype_tissue.cli.main import main
from nipype_tissue.core.head.classes import Matter
from nipype_tissue.core.volume import to_world
from nipype_tissue.errors import InputError
from nipype_tissue.io.bids.provenance import digest
from nipype_tissue.io.images.spaces import parse_spaces
from nipype_tissue.io.tables.text import read_table
from nipype_tissue.pipeline import anatomy
from nipype_tissue.studies._group_entries import Entry
from nipype_tissue.studies._lesion_frequency import write_lesion_frequency
from nipype_tissue.workflows import init_segment_wf
from tests.studies import contents, new_study, place, save_head, save_lesion

SPACE = "space-MNI152NLin2009cAsym_res-2"
MEASURES = ["--5tt", "--fill-lesions", "--output-spaces", "MNI152NLin2009cAsym:res-2"]
SIZE = 0.92  # of the head, over the template's
MASS, LESION = ((-26, 0, 2), 14), ((24, -12, 32), 7)


def ball(shape, affine, centre, radius):
    return np.linalg.norm(to_world(affine, np.moveaxis(np.indices(shape), 0, -1)) - centre, axis=-1) < radius


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    path = save_head(place(new_study(tmp_path_factory.mktemp("raw")), "sub-01_T1w.nii.gz"), size=SIZE)
    image = nb.load(path)
    dark = ball(image.shape, image.affine, *MASS) | ball(image.shape, image.affine, *LESION)
    nb.Nifti1Image(image.get_fdata() * (1 - 0.3 * dark), None, image.header).to_filename(path)
    predict, answers = anatomy.predict_head, {}

    def with_both(scans, to_template):
        if (pose := to_template.tobytes()) not in answers:
            matter = answers.setdefault(pose, predict(scans, to_template)).matter
            matter.data[[Matter.LESION, Matter.MASS]] = 0
            for row, where in (Matter.MASS, MASS), (Matter.LESION, LESION):
                inside = ball(matter.grid.shape, matter.affine, *where)
                matter.data[:, inside] = 0
                matter.data[row, inside] = 255
        return answers[pose]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(anatomy, "predict_head", with_both)
        yield path


def run(*arguments):
    assert main([*map(str, arguments), "--threads", "1"]) == 0


@pytest.fixture(scope="module")
def study(scan, tmp_path_factory):
    """With ``auto``, and with measures that were added to the stored results."""
    out = tmp_path_factory.mktemp("derivatives")
    for more in [], MEASURES:
        run("bids", scan.parents[2], out, "participant", "--lesion-mask", "auto", *more)
    run("bids", scan.parents[2], out, "group")
    return out


def result(study, name):
    return study / f"sub-01/anat/sub-01_{name}"


def read(study, name):
    return nb.load(result(study, f"{name}.nii.gz")).get_fdata()


def centre(path):
    image = nb.load(path)
    return to_world(image.affine, np.argwhere(image.get_fdata() > 0.5).mean(axis=0))


def images_and_tables(folder):
    return {name: data for name, data in contents(folder).items() if name.endswith((".gz", "s.tsv"))}


def test_the_table_the_map_and_the_group_agree(study):
    (row,), numbers = read_table(result(study, "lesions.tsv")), read(study, "desc-lesions_dseg")
    assert list(row) == ["index", "volume_ml", "location", "x", "y", "z"]
    assert [float(row[axis]) for axis in "xyz"] == pytest.approx(LESION[0], abs=2)
    voxel_ml = (4 * SIZE) ** 3 / 1000
    assert float(row["volume_ml"]) == pytest.approx((numbers == 1).sum() * voxel_ml, abs=1e-3)
    labels = json.loads(result(study, "desc-lesions_dseg.json").read_text())["Labels"]
    assert labels == {"1": f"{row['location']} lesion 1"}

    (group,) = read_table(study / "group_volumes.tsv")
    assert group["lesion_count"] == group[f"{row['location']}_lesion_count"] == "1"
    assert float(group[f"{row['location']}_lesions_ml"]) == float(row["volume_ml"])
    assert float(group["abnormal_ml"]) == pytest.approx(4 / 3 * np.pi * MASS[1] ** 3 / 1000, rel=0.15)
    assert float(group["abnormal_ml"]) == pytest.approx(float(group["lesion_ml"]), abs=1e-3)
    described = json.loads((study / "group_volumes.json").read_text())["deep_lesions_ml"]
    assert described == {"Description": "Volume of deep white-matter lesions", "Units": "mL"}
    page = result(study, "report.html").read_text()
    assert "Left-Putamen" in page and "Right-Putamen" not in page and "Juxtacortical" in page


def test_auto_is_the_same_as_giving_the_mask_and_as_the_workflow(scan, study, tmp_path):
    mask = result(study, "desc-abnormal_mask.nii.gz")
    run("segment", scan, "-o", tmp_path / "given", "--lesion-mask", mask, *MEASURES)
    run("segment", scan, "-o", tmp_path / "auto", "--lesion-mask", "auto", *MEASURES, "-w", tmp_path / "work")
    given, auto, stored = (
        contents(tmp_path / "given"),
        contents(tmp_path / "auto"),
        images_and_tables(mask.parent),
    )
    assert list(given) == list(auto) and not [name for name in given if given[name] != auto[name]]
    assert not [name for name in stored if stored[name] != given[name]]
    assert not read(study, "dseg")[read(study, "desc-abnormal_mask") > 0].any()


def test_a_drawn_mask_takes_its_place_and_the_mass_is_still_the_fifth_tissue(scan, study, tmp_path):
    raw, out = new_study(tmp_path / "raw"), tmp_path / "out"
    place(raw, scan.name).write_bytes(scan.read_bytes())
    drawn = nb.load(save_lesion(place(raw, "sub-01_label-lesion_roi.nii.gz"))).get_fdata() > 0
    for more in [], ["--5tt"]:
        run("bids", raw, out, "participant", "--lesion-mask", "auto", "--no-report", *more)
    mass = read(out, "desc-abnormal_mask") > 0
    assert np.array_equal(mass, read(study, "desc-abnormal_mask"))
    assert read(out, "dseg")[mass].all() and not read(out, "dseg")[drawn].any()
    assert (read(out, "desc-5tt_probseg")[mass | drawn] == [0, 0, 0, 0, 1]).all()


def test_the_filled_scan_is_the_input_with_a_brighter_lesion(scan, study):
    before, after = nb.load(scan).get_fdata(), read(study, "desc-filled_T1w")
    near = ball(before.shape, nb.load(scan).affine, LESION[0], LESION[1] + 6)
    assert np.allclose(before[~near], after[~near])
    lesion = read(study, "desc-lesions_dseg") > 0
    assert after[lesion].mean() == pytest.approx(before[lesion].mean() / 0.7, rel=0.05)


def test_each_map_is_in_the_templates_space(study):
    for name, (point, _) in ("lesion_probseg", LESION), ("abnormal_mask", MASS), ("lesion_mask", MASS):
        found = centre(result(study, f"{SPACE}_desc-{name}.nii.gz"))
        assert found == pytest.approx(np.divide(point, SIZE), abs=4)
    frequency = nb.load(study / f"group_{SPACE}_lesionfrequency.nii.gz")
    assert np.array_equal(frequency.get_fdata(), read(study, f"{SPACE}_desc-lesion_probseg") > 0.5)


def test_what_cannot_be_done_is_refused_at_once(scan):
    with pytest.raises(InputError, match="only the method auto"):
        nipype_tissue.segment(scan, method="otsu", fill_lesions=True)
    with pytest.raises(InputError, match="choose one of auto"):
        init_segment_wf(lesion_mask="lesion.nii")


def test_the_frequency_is_the_share_of_the_scans_that_have_a_sound_map(tmp_path):
    (space,), entries = parse_spaces("MNI152NLin2009cAsym:res-2"), []
    for number, shares in enumerate([(0.9, 0.6, 0.4), (0.9, 0, 0.4), (1, 1, 1)]):
        data = np.zeros(space.geometry.grid.shape, np.float32)
        data[40, 50, 60:63], path = shares, tmp_path / f"sub-{number}_{SPACE}_desc-lesion_probseg.nii.gz"
        nb.Nifti1Image(data, space.geometry.grid.affine).to_filename(path)
        record = {"Outputs": {path.name: digest(path)}}
        entries.append(Entry(tmp_path / f"sub-{number}_provenance.json", record, {}, {}, {}, {}, None))
    path.write_bytes(b"damaged")
    (warning,) = write_lesion_frequency(entries, tmp_path, "group")
    assert "leaves out 1 of 3" in warning
    frequency = nb.load(tmp_path / f"group_{SPACE}_lesionfrequency.nii.gz").get_fdata()
    assert frequency[40, 50, 60:63].tolist() == [1, 0.5, 0] and frequency.sum() == 1.5
    write_lesion_frequency(entries[2:], tmp_path, "group")
    assert not list(tmp_path.glob("group*"))
