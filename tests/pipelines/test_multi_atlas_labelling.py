import nibabel as nb
import numpy as np
import pytest

from nipype_tissue.data import demo_path, template_path
from nipype_tissue.io.images.scans import write_volume
from nipype_tissue.io.tables.text import read_table
from tests.heads import head
from workflows import multi_atlas_labelling

LEFT_WM, RIGHT_WM, GM = 2, 41, 2035


def write_atlases(folder):
    """Two atlases of the template, whose WM is drawn generously and sparingly."""
    folder.mkdir()
    t1w, gm, wm = (nb.load(template_path(f"2mm_{name}")) for name in ("T1w", "gm", "wm"))
    x = nb.affines.apply_affine(t1w.affine, np.moveaxis(np.indices(t1w.shape), 0, -1))[..., 0]
    for name, level in ("generous", 0.45), ("sparing", 0.55):
        white = wm.get_fdata() > level
        labels = np.select([white & (x < 0), white, gm.get_fdata() > 0.4], [LEFT_WM, RIGHT_WM, GM])
        t1w.to_filename(folder / f"{name}_T1w.nii.gz")
        nb.Nifti1Image(labels.astype(np.int16), t1w.affine).to_filename(folder / f"{name}_dseg.nii.gz")


def test_a_head_gets_the_atlases_labels_and_its_rows_in_the_table(tmp_path):
    write_atlases(tmp_path / "atlases")
    scan, out = write_volume(tmp_path / "sub-01_T1w.nii", head()), tmp_path / "out"
    assert multi_atlas_labelling.main([str(tmp_path / "atlases"), str(out), str(scan)]) == 0

    image, values = nb.load(out / "sub-01_dseg.nii.gz"), nb.load(scan).get_fdata()
    labels = image.get_fdata()
    assert set(np.unique(labels)) == {0, LEFT_WM, RIGHT_WM, GM}
    for label, side in (LEFT_WM, -1), (RIGHT_WM, 1):
        assert (
            np.mean(side * nb.affines.apply_affine(image.affine, np.argwhere(labels == label))[:, 0] > 0)
            > 0.97
        )
        assert np.quantile(values[labels == label], 0.1) > np.quantile(values[labels == GM], 0.75)
    volumes = {
        (row["scan"], row["index"]): float(row["volume_ml"]) for row in read_table(out / "volumes.tsv")
    }
    for label in LEFT_WM, RIGHT_WM, GM:
        assert volumes["sub-01", str(label)] == pytest.approx(np.sum(labels == label) * 0.008, rel=0.02)


def test_two_scans_of_one_name_are_refused(tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        multi_atlas_labelling.main([str(tmp_path), str(tmp_path), str(demo_path()), str(demo_path())])
    assert "share the name" in capsys.readouterr().err
