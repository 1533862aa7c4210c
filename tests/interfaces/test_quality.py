import csv
import json
from pathlib import Path

import numpy as np
import pytest

from nipype_tissue.errors import InputError
from nipype_tissue.interfaces import MeasureTissues
from tests.phantoms import phantom, save, save_results


def measure(folder, **inputs):
    outputs = MeasureTissues(**inputs).run(cwd=folder).outputs
    rows = csv.DictReader(Path(outputs.volumes_file).read_text().splitlines(), delimiter="\t")
    table = {row["name"]: (float(row["volume_ml"]), float(row["share"])) for row in rows}
    return table, json.loads(Path(outputs.quality_file).read_text()), outputs.warnings


def test_the_table_and_the_record_hold_the_true_figures(tmp_path):
    made = phantom(bias=20)
    table, quality, warnings = measure(tmp_path, **save_results(made, tmp_path))
    true = made.fractions.data.sum(axis=(1, 2, 3), dtype=float) * made.image.grid.voxel_ml
    true = np.append(true, true.sum())
    assert list(table) == ["GM", "WM", "CSF", "total"]
    np.testing.assert_allclose(list(table.values()), np.c_[true, true / true[-1]], rtol=1e-4)
    assert quality["volumes_ml"] == pytest.approx({name: row[0] for name, row in table.items()}, rel=1e-5)
    (channel,) = quality["channels"]
    assert channel["snr"] == pytest.approx(100 / 3, rel=0.06)
    assert 0.15 < channel["bias_high"] - channel["bias_low"] < 0.21
    assert warnings == quality["cut_off"] == []


def test_further_classes_and_a_lesion_have_rows_of_their_own(tmp_path):
    made = phantom()
    vessels = 0.1 * made.fractions.data[2]
    made.fractions.data[2] -= vessels
    lesion = np.zeros_like(made.mask.data)
    lesion[20:30, 20:30, 20:30] = True
    table, _, _ = measure(
        tmp_path,
        **save_results(made, tmp_path),
        extra_files={"vessels": save(made.image.with_data(vessels), tmp_path / "vessels.nii")},
        lesion_file=save(made.image.with_data(lesion), tmp_path / "lesion.nii"),
    )
    voxel_ml = made.image.grid.voxel_ml
    assert list(table) == ["GM", "WM", "CSF", "vessels", "lesion", "total"]
    assert table["vessels"][0] == pytest.approx(table["CSF"][0] / 9, rel=1e-4)
    assert table["lesion"][0] == pytest.approx(1000 * voxel_ml, rel=1e-4)
    assert table["total"][0] == pytest.approx(made.mask.data.sum() * voxel_ml, rel=1e-4)


def test_a_tiny_noiseless_brain_gets_a_warning_and_nulls(tmp_path):
    inputs = save_results(phantom(spacing=1, noise=0), tmp_path)
    del inputs["bias_files"]
    _, quality, (warning,) = measure(tmp_path, **inputs)
    assert "implausible" in warning
    assert quality["channels"][0]["snr"] is quality["channels"][0]["bias_low"] is None


def test_files_that_do_not_belong_together_are_refused(tmp_path):
    made = phantom()
    inputs = save_results(made, tmp_path)
    other = save(phantom(spacing=1).image, tmp_path / "other.nii")
    blank = save(made.image.with_data(np.nan * made.image.data), tmp_path / "blank.nii")
    for change, cause in [
        ({"bias_files": [other]}, r"other\.nii is not a 3-D map on the grid"),
        ({"bias_files": inputs["bias_files"] * 2}, "2 bias_files for 1"),
        ({"contrasts": ["T1w", "T2w"]}, "2 contrasts for 1"),
        ({"extra_files": {"GM": other}}, "cannot be the class 'GM'"),
        ({"fraction_files": [blank] * 3}, "sum to nan"),
    ]:
        with pytest.raises(InputError, match=cause):
            measure(tmp_path, **inputs | change)
    assert not (tmp_path / "volumes.tsv").exists()
