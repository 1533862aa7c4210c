from dataclasses import replace

import numpy as np
import pytest

from nipype_tissue.data import demo_path
from nipype_tissue.io import read_scan
from nipype_tissue.pipeline.head import Head
from nipype_tissue.pipeline.head_measures import measure_head
from nipype_tissue.pipeline.notes import Notes
from tests.heads import ball, head, recognised_head, stripped_head, world

ML = 0.008
FLUID, GREY, WHITE = 35, 85, 112  # in the demo head


def measured(keep=True, box=(slice(None),) * 3, aligned=True, **options):
    (pose, prior), image = recognised_head(), head().with_data(head().data * keep).crop(box)
    mask = (stripped_head()[1] & keep)[box]
    fluid, white = (np.clip((image.data - GREY) / (level - GREY), 0, 1) for level in (FLUID, WHITE))
    fractions = np.stack([1 - fluid - white, white, fluid]) * mask
    scan = replace(read_scan(demo_path()), data=image.data, affine=image.affine)
    anatomy = (pose.transform, prior) if aligned else (None, None)
    return measure_head(Head(scan), mask, fractions, *anatomy, **options), fractions


def test_the_table_has_the_sums_of_the_maps():
    lesions = np.float32(0.5) * ball((26, -12, 34), 5)
    measures, fractions = measured(wm_lesions=lesions, notes=[Notes({"mean_thickness": 2.5})])
    found = measures.found
    assert list(found) == ["tiv", "ventricles", "wm_lesions", "brain_fraction", "mean_thickness"]
    assert found["tiv"] == pytest.approx(measures.intracranial.sum() * ML)
    assert found["tiv"] > fractions.sum() * ML
    ventricles = np.asarray(measures.ventricles)
    assert found["ventricles"] == pytest.approx(ventricles.sum() * ML, rel=1e-4)
    assert 20 < found["ventricles"] < 40 and (ventricles <= fractions[2]).all()
    assert found["wm_lesions"] == pytest.approx(lesions.sum() * ML)
    assert found["brain_fraction"] * found["tiv"] == pytest.approx(fractions[:2].sum() * ML, rel=1e-4)
    assert found["mean_thickness"] == 2.5


@pytest.mark.parametrize("padded", [False, True])
def test_a_head_without_its_top_has_no_intracranial_volume(padded):
    kept = world()[..., 2] < 60
    found = (measured(kept) if padded else measured(box=np.s_[: kept.any(axis=(1, 2)).sum(), :, :]))[0].found
    assert "outside the field of view" in found["tiv"]
    assert found["brain_fraction"] == found["tiv"]
    assert found["ventricles"] > 15


def test_what_cannot_be_measured_has_a_reason():
    assert measured(stripped_head()[1])[0].found["tiv"] == "the scan is skull-stripped"
    rows = measured(aligned=False)[0].rows
    assert [row["value"] for row in rows] == [None] * 4
    assert all(row["reason"] for row in rows)
