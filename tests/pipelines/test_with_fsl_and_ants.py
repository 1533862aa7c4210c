import os
from importlib.util import find_spec

import nibabel as nb
import numpy as np
import pytest

from nipype_tissue.data import template_path
from tests.moved_head import moved_head
from tests.phantoms import dice
from workflows import with_fsl_and_ants
from workflows.programs_from_pypi import write_launchers


@pytest.mark.skipif(not (find_spec("ants") and find_spec("niimath")), reason="needs antspyx and niimath")
def test_real_programs_run_before_and_after_the_segmentation(tmp_path, monkeypatch):
    write_launchers(tmp_path / "bin")
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}")
    scan, truth = moved_head(tmp_path, bias=0.6, step=2)
    white = nb.load(template_path("2mm_wm"))
    nb.Nifti1Image(np.int16(2035) * (white.get_fdata() > 0.5), white.affine).to_filename(
        tmp_path / "atlas.nii"
    )

    arguments = [scan, "-o", str(tmp_path / "out"), "--mni-labels", str(tmp_path / "atlas.nii")]
    assert with_fsl_and_ants.main(arguments) == 0

    def read(name):
        image = nb.load(tmp_path / "out" / f"sub-01_{name}.nii.gz")
        np.testing.assert_allclose(image.affine, nb.load(scan).affine, atol=1e-3)
        return image.get_fdata()

    mask, brain, atlas = read("desc-brain_mask") > 0, read("desc-brain_T1w"), read("desc-atlas_dseg")
    assert dice(mask, truth["brain_mask"] > 0.5) > 0.9
    assert dice(read("dseg") == 2, truth["wm"] > 0.5) > 0.85
    # FSL applied our mask, to an image that N4 had flattened.
    assert np.array_equal(brain != 0, mask)
    deep = truth["wm"] > 0.95
    before, after = (np.std(x[deep]) / np.mean(x[deep]) for x in (nb.load(scan).get_fdata(), brain))
    assert after < 0.7 * before
    # ANTs undid the head's turn and shift with our transform.
    assert set(np.unique(atlas)) == {0, 2035}
    assert dice(atlas > 0, truth["wm"] > 0.5) > 0.85
    assert np.corrcoef(read("desc-template_T1w")[mask], truth["T1w"][mask])[0, 1] > 0.95


def test_missing_programs_are_named(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert with_fsl_and_ants.main([str(template_path("2mm_T1w")), "-o", str(tmp_path / "out")]) == 2
    assert "fslmaths" in capsys.readouterr().err
