"""The fractions in the voxels of other images, from ready-made results."""

import json
import pickle
import shutil

import nibabel as nb
import numpy as np
import pytest
from scipy import ndimage

import nipype_tissue
from nipype_tissue.cli.main import main
from nipype_tissue.core.registration import Transform
from nipype_tissue.core.tissues import TISSUES
from nipype_tissue.data import template_path
from nipype_tissue.errors import InputError
from nipype_tissue.interfaces import AverageFractions
from nipype_tissue.io import read_table, write_transform
from tests.warps import pose

TEMPLATE = nb.load(template_path("2mm_T1w"))
VOXEL = pose((20, -15, 30), (-30, -20, 22)) @ np.diag([20, 25, 15, 1])
MOVE = pose((8, 0, -6), (25, -15, 10))


@pytest.fixture(scope="module")
def maps():
    found = np.stack([nb.load(template_path(f"2mm_{name.lower()}")).get_fdata() for name in TISSUES])
    inside = nb.load(template_path("2mm_brain_mask")).get_fdata() > 0.5
    return (found * inside / np.maximum(found.sum(axis=0), 1e-6)).astype(np.float32)


@pytest.fixture(scope="module")
def results(maps, tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    for tissue, data in zip(TISSUES, maps, strict=True):
        nb.Nifti1Image(data, TEMPLATE.affine).to_filename(folder / f"sub-01_label-{tissue}_probseg.nii.gz")
    shutil.copy(template_path("2mm_T1w"), folder / "sub-01_desc-preproc_T1w.nii.gz")
    shutil.copy(template_path("2mm_brain_mask"), folder / "sub-01_desc-brain_mask.nii.gz")
    return folder


def spectrum(path, affine=VOXEL):
    """As NIfTI-MRS has it: NIfTI-2, complex, with time and coils after the three axes of space."""
    image = nb.Nifti2Image(np.ones((1, 1, 1, 64, 2), np.complex64), None)
    image.set_qform(affine, "scanner")
    image.header.extensions.append(nb.nifti1.Nifti1Extension(44, b'{"ResonantNucleus": ["1H"]}'))
    image.to_filename(path)
    return path


def counted(maps, affine, points=50):
    """The fractions at many points of the voxel at index 0."""
    inside = (np.indices((points,) * 3).reshape(3, -1).T + 0.5) / points - 0.5
    voxels = np.rint(nb.affines.apply_affine(np.linalg.inv(TEMPLATE.affine) @ affine, inside)).astype(int)
    return dict(zip(TISSUES, maps[(slice(None), *voxels.T)].mean(axis=1), strict=True))


def fractions(*arguments):
    return main(["fractions", *map(str, arguments)])


def test_an_oblique_spectroscopy_voxel_prints_its_three_numbers(results, maps, tmp_path, capsys):
    like = spectrum(tmp_path / "sub-01_svs.nii.gz")
    assert fractions(results, "--like", like) == 0
    printed = {name: float(value) for name, value in map(str.split, capsys.readouterr().out.splitlines())}
    assert printed == pytest.approx(counted(maps, VOXEL), abs=0.002)

    assert fractions(results, "--like", like, "-o", tmp_path / "out") == 0
    grey = nb.load(tmp_path / "out/sub-01_svs_label-GM_probseg.nii.gz")
    assert grey.shape == (1, 1, 1) and np.allclose(grey.affine, VOXEL, atol=1e-4)
    assert float(read_table(tmp_path / "out/sub-01_svs_fractions.tsv")[0]["fraction"]) == printed["GM"]
    assert json.loads((tmp_path / "out/sub-01_svs_label-GM_probseg.json").read_text())["Scan"] == "sub-01"

    assert pickle.loads(pickle.dumps(nipype_tissue.fractions(results, nb.load(like)))).values == printed
    files = [str(results / f"sub-01_label-{tissue}_probseg.nii.gz") for tissue in TISSUES]
    assert (
        AverageFractions(fraction_files=files, like_file=like).run(cwd=str(tmp_path)).outputs.values
        == printed
    )


@pytest.mark.filterwarnings("error")
def test_a_spectrum_in_memory_gives_the_numbers_of_its_file(results, tmp_path):
    held = nb.Nifti2Image(np.ones((1, 1, 1, 64), np.complex64), VOXEL)
    found, stored = (nipype_tissue.fractions(results, like) for like in (held, spectrum(tmp_path / "a.nii")))
    assert found.values == pytest.approx(stored.values, abs=1e-3)


def test_a_series_gets_the_mean_in_each_of_its_voxels_in_its_own_axis_order(results, maps):
    affine = pose((10, 5, 0), (20, -30, 0)) @ np.array(
        [[0, -3, 0, 0], [0, 0, 3.5, 0], [7, 0, 0, 0], [0, 0, 0, 1]]
    )
    found = nipype_tissue.fractions(results, nb.Nifti1Image(np.ones((4, 5, 6, 3), np.int16), affine))
    assert found.values is None and found.fractions["WM"].shape == (4, 5, 6)
    for index in (0, 0, 0), (3, 1, 4), (1, 4, 5):
        expected = counted(maps, affine @ nb.affines.from_matvec(np.eye(3), index))
        assert {name: image.dataobj[index] for name, image in found.fractions.items()} == pytest.approx(
            expected, abs=0.003
        )


def test_a_transform_places_the_voxel_in_either_direction(results, maps, tmp_path):
    like = spectrum(tmp_path / "svs.nii", MOVE @ VOXEL)
    for name, affine, inverse in (
        ("from-T1w_to-svs", np.linalg.inv(MOVE), False),
        ("from-svs_to-T1w", MOVE, True),
    ):
        files = write_transform(tmp_path / f"sub-01_{name}", Transform(None, None, affine))
        found = nipype_tissue.fractions(results, like, transform=files, inverse=inverse)
        assert found.values == pytest.approx(counted(maps, VOXEL), abs=0.002)
        with pytest.raises(InputError, match="leave out --inverse" if not inverse else "add --inverse"):
            nipype_tissue.fractions(results, like, transform=files, inverse=not inverse)


def test_a_pet_series_that_has_moved_is_aligned_and_noise_gets_a_warning(results, maps, tmp_path):
    random, affine = np.random.default_rng(0), TEMPLATE.affine @ np.diag([2, 2, 2, 1])
    uptake = ndimage.gaussian_filter(4 * maps[0] + maps[1], 1.2)[::2, ::2, ::2, None]
    frames = (uptake * [0, 1, 1] + random.normal(0, 0.2, (*uptake.shape[:3], 3))).astype(np.float32)
    nb.Nifti1Image(frames, MOVE @ affine).to_filename(tmp_path / "pet.nii.gz")
    assert fractions(results, "--like", tmp_path / "pet.nii.gz", "--align", "-o", tmp_path) == 0
    assert json.loads((tmp_path / "pet_label-GM_probseg.json").read_text())["Warnings"] == []
    in_place = nipype_tissue.fractions(results, nb.Nifti1Image(frames, affine)).fractions["GM"].get_fdata()
    aligned = nb.load(tmp_path / "pet_label-GM_probseg.nii.gz").get_fdata()
    assert np.abs(aligned - in_place)[in_place > 0].mean() < 0.06
    # What it found serves the session's other images.
    voxel = spectrum(tmp_path / "svs.nii", MOVE @ VOXEL)
    found = nipype_tissue.fractions(results, voxel, transform=tmp_path / "pet_affine.txt")
    assert found.values == pytest.approx(counted(maps, VOXEL), abs=0.02)

    noise = nb.Nifti1Image(np.abs(frames[..., 0]), affine)
    assert "has probably failed" in nipype_tissue.fractions(results, noise, align=True).warnings[0]


def test_a_voxel_that_reaches_out_of_the_brain_gets_a_warning(results, tmp_path):
    found = nipype_tissue.fractions(results, spectrum(tmp_path / "svs.nii", pose(shift=(-35, 0, 0)) @ VOXEL))
    assert f"sum to {sum(found.values.values()):.2f}" in found.warnings[0]


def test_in_a_study_the_image_s_name_chooses_the_scan(results, tmp_path):
    for stem in "sub-01_ses-1", "sub-01_ses-2", "sub-02_ses-1":
        (folder := tmp_path.joinpath("out", *stem.split("_"), "anat")).mkdir(parents=True)
        for file in results.iterdir():
            (folder / file.name.replace("sub-01", stem)).symlink_to(file)

    def chosen(name, **options):
        result = nipype_tissue.fractions(tmp_path / "out", spectrum(tmp_path / f"{name}_svs.nii"), **options)
        return json.loads(result.save(tmp_path / "out/sub-02/ses-1/anat").files[0].read_text())["Scan"]

    assert [chosen("sub-01_ses-2"), chosen("sub-02_ses-9"), chosen("sub-02")] == ["sub-01_ses-2"] + [
        "sub-02_ses-1"
    ] * 2
    assert chosen("sub-03", scan="sub-01_ses-1") == "sub-01_ses-1"
    for name, cause in ("sub-01", "2 scans .* --scan"), ("sub-03", "no results of sub-03"):
        with pytest.raises(InputError, match=cause):
            chosen(name)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("results --like far.nii -o out", "no voxel of"),
        ("results --like unlocalised.nii -o out", "not localised"),
        ("results --like svs.nii --align -o out", "too few voxels"),
        ("results --like svs.nii --inverse -o out", "needs a transform"),
        ("results --like svs.nii --transform svs.nii -o out", "not an ITK"),
        ("results --like absent.nii -o out", "absent.nii"),
        ("results --like results/sub-01_desc-brain_mask.nii.gz", "give a folder"),
        (". --like svs.nii -o out", "has no *_label-GM_probseg"),
    ],
)
def test_a_mistake_is_named_and_writes_nothing(results, tmp_path, monkeypatch, capsys, arguments, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "results").symlink_to(results)
    spectrum("svs.nii")
    spectrum("far.nii", pose(shift=(0, 300, 0)) @ VOXEL)
    spectrum("unlocalised.nii", np.diag([1e4, 1e4, 1e4, 1]))
    assert fractions(*arguments.split()) == 2
    assert cause in capsys.readouterr().err.splitlines()[-1] and not (tmp_path / "out").exists()
