import json

import nibabel as nb
import numpy as np
import pytest

from nipype_tissue.cli.main import main
from nipype_tissue.core.registration import resample
from nipype_tissue.data import template_path
from nipype_tissue.io import read_transform
from tests.phantoms import dice, save
from tests.warps import mean_error, template, warped_head

TEMPLATE = str(template_path("2mm_T1w"))


def test_labels_and_transforms_are_written(tmp_path):
    scan, truth = warped_head()
    white = template("wm")
    labels = white.with_data(np.int16(2035) * (white.data > white.data.max() / 2))
    files = save(scan, tmp_path / "sub-01_T1w.nii"), TEMPLATE
    options = "--labels", save(labels, tmp_path / "labels.nii"), "--resolution", "3", "--threads", "1"
    assert main(["register", *files, "-o", str(tmp_path / "out"), *options]) == 0

    (found,) = (np.asarray(nb.load(path).dataobj) for path in (tmp_path / "out").glob("*_dseg.nii.gz"))
    assert set(np.unique(found)) == {0, 2035}
    assert dice(found > 0, resample(labels, scan.grid, truth, interpolation="label").data > 0) > 0.9
    stem = tmp_path / "out" / "mni2009c_2mm_to_sub-01"
    inverse = [f"{stem}_inverse_warp.nii.gz", f"{stem}_inverse_affine.txt"]
    assert mean_error(read_transform(inverse, template().grid, scan.grid), truth.inverse()) < 1.2
    assert nb.load(f"{stem}_jacobian.nii.gz").get_fdata()[found > 0].min() > 0
    assert json.loads(stem.with_name(f"{stem.name}_warped.json").read_text())["MatchQuality"] > 0.5


def test_rigid_writes_no_field(tmp_path):
    moving = str(template_path("2mm_T2w"))
    assert (
        main(["register", TEMPLATE, moving, "-o", str(tmp_path), "--method", "rigid", "--threads", "1"]) == 0
    )
    assert len(list(tmp_path.glob("*_affine.txt"))) == 2
    assert not list(tmp_path.glob("*_warp.nii.gz"))


@pytest.mark.parametrize("options", [["--resolution", "0"], ["--stiffness", "nan"], ["--labels", "none.nii"]])
def test_bad_options_are_refused(tmp_path, capsys, options):
    assert main(["register", TEMPLATE, TEMPLATE, "-o", str(tmp_path / "out"), *options]) == 2
    assert options[1] in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
