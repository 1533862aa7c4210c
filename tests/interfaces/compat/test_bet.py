import nibabel as nb
import numpy as np
import pytest
from nipype.interfaces import fsl
from scipy import ndimage

from nipype_tissue.interfaces.compat import BET
from tests.moved_head import moved_head
from tests.phantoms import dice


def read(file):
    return nb.load(file).get_fdata()


@pytest.fixture(scope="module")
def usual(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bet")
    scan, truth = moved_head(folder, bias=0.4)
    options = {"in_file": scan, "mask": True, "outline": True, "robust": True, "frac": 0.5}
    return folder, options, truth, BET(**options).run(cwd=folder).outputs


def test_files_have_nipypes_names_and_the_scans_own_values(usual, monkeypatch):
    folder, options, truth, out = usual
    monkeypatch.chdir(folder)
    assert out.get() == {**fsl.BET(**options)._list_outputs(), "warnings": [], "stamps": out.stamps}
    mask, scan = read(out.mask_file), read(options["in_file"])
    assert dice(mask > 0, truth["brain_mask"] > 0.5) > 0.93
    assert np.array_equal(read(out.out_file), scan * mask)
    drawn = read(out.outline_file) != scan
    assert mask[drawn].all() and 0.03 < drawn.sum() / mask.sum() < 0.15


def test_a_small_frac_gives_a_larger_mask(usual, tmp_path, monkeypatch):
    folder, _, _, out = usual
    monkeypatch.chdir(folder)
    bet = BET(in_file="sub-01_T1w.nii", frac=0.2, reduce_bias=True, no_output=True, out_file=tmp_path / "b")
    loose, mask = read(bet.run().outputs.mask_file), read(out.mask_file)
    assert (loose >= mask).all() and 1.05 < loose.sum() / mask.sum() < 1.15
    assert [path.name for path in tmp_path.iterdir()] == [f"b_mask{bet._extension()}"]


def test_a_positive_gradient_is_larger_at_the_bottom(usual, tmp_path):
    _, options, _, out = usual
    bet = BET(in_file=options["in_file"], vertical_gradient=0.5, remove_eyes=True, out_file="b.nii.gz")
    change = (read(bet.run(cwd=tmp_path).outputs.out_file) > 0) - read(out.mask_file)
    assert change[..., :35].sum() > 1000 and change[..., 55:].sum() < -1000


@pytest.mark.parametrize("functional", [True, False])
def test_a_series_is_stripped_by_its_first_volume(functional, tmp_path):
    scan, truth = moved_head(tmp_path, step=2)
    first = nb.load(scan)
    series = nb.Nifti1Image(np.stack([first.dataobj, first.dataobj[::-1] + 1], axis=-1), first.affine)
    series.header.set_zooms((*first.header.get_zooms(), 2.5))
    series.header.set_xyzt_units("mm", "sec")
    series.to_filename(tmp_path / "bold.nii.gz")
    bet = BET(in_file=tmp_path / "bold.nii.gz", functional=functional, mask=True, radius=0)
    out = bet.run(cwd=tmp_path).outputs
    mask, brain, kept = read(out.mask_file), truth["brain_mask"] > 0.5, nb.load(out.out_file)
    if functional:
        assert mask[brain].mean() > 0.995 and mask.sum() < 1.4 * brain.sum() and not out.warnings
        assert np.array_equal(kept.get_fdata(), series.get_fdata() * mask[..., None])
        assert kept.header.get_zooms()[3] == 2.5 and kept.header.get_xyzt_units() == ("mm", "sec")
    else:
        assert np.array_equal(kept.get_fdata(), first.get_fdata() * mask)
        assert "first volume of bold.nii.gz" in " ".join(out.warnings)


@pytest.mark.reference
@pytest.mark.parametrize(("name", "ml"), [("boldref", 1205), ("epi", 1365)])
def test_the_scalp_of_an_epi_image_is_removed(name, ml, reference_data, tmp_path):
    scan = reference_data / f"clinical/not_anatomical_{name}.nii.gz"
    mask = nb.load(BET(in_file=scan, mask=True).run(cwd=tmp_path).outputs.mask_file)
    assert mask.get_fdata().sum() * np.prod(mask.header.get_zooms()) / 1000 == pytest.approx(ml, rel=0.05)


@pytest.mark.reference
@pytest.mark.parametrize(
    ("intensities", "least"),
    [  # of BrainWeb's air, CSF, GM, WM, fat, muscle, skin, skull, glia and connective tissue
        pytest.param([0, 1500, 560, 400, 20, 70, 130, 10, 500, 40], 0.95, id="b0"),
        pytest.param([0, 480, 700, 690, 900, 550, 550, 60, 700, 600], 0.94, id="field-map magnitude"),
    ],
)
def test_other_contrasts_are_stripped(intensities, least, reference_data, tmp_path):
    head, brain = (nb.load(reference_data / f"brainweb/{name}.nii.gz") for name in ("head_classes", "mask"))
    fine = np.float32(intensities)[np.asarray(head.dataobj).astype(int)]
    data = ndimage.uniform_filter(fine, 3)[::3, ::3, ::3]
    real, imaginary = np.random.default_rng(0).normal(0, 15, (2, *data.shape))
    scan = nb.Nifti1Image(np.float32(np.hypot(data + real, imaginary)), head.affine @ np.diag([3, 3, 3, 1]))
    scan.to_filename(tmp_path / "scan.nii")
    out = BET(in_file=tmp_path / "scan.nii", mask=True).run(cwd=tmp_path).outputs
    assert dice(read(out.mask_file) > 0, brain.get_fdata()[::3, ::3, ::3] > 0) > least
