import nibabel as nb
import numpy as np
import pytest
from nipype.interfaces import fsl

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
