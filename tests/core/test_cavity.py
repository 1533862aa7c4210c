"""The skull's cavity and the ventricles, on heads painted from the atlas."""

import numpy as np
import pytest

from nipype_tissue.core._filters import gaussian
from nipype_tissue.core._morphology import dilate, erode
from nipype_tissue.core.anatomy._atlas import HeadAtlas
from nipype_tissue.core.anatomy._cavity import find_cavity
from nipype_tissue.core.anatomy._classes import BONE, OUTER_CSF, PLEXUS, VENTRICLES, WHITE
from nipype_tissue.core.anatomy._inner_table import STEP_MM, table_costs
from nipype_tissue.core.anatomy._ventricles import ventricle_volume
from nipype_tissue.core.registration import Transform
from nipype_tissue.io._head_atlas import read_head_classes
from nipype_tissue.pipeline.head_measures import measure_head

CLASSES = read_head_classes()
LABELS = CLASSES.data.argmax(axis=0)
ML = CLASSES.grid.voxel_ml
HEIGHTS = np.tensordot(CLASSES.affine[2, :3], np.indices(LABELS.shape), 1) + CLASSES.affine[2, 3]
CAVITY_ML = np.sum((LABELS < BONE) & (HEIGHTS > -70)) * ML
T1W, T2W = (70, 100, 30), (140, 100, 260)


def atlas(scale=1.0):
    return HeadAtlas(CLASSES, Transform(CLASSES.grid, CLASSES.grid, np.diag([scale] * 3 + [1.0])))


def painted(labels=LABELS, means=T1W):
    """An image and its fractions."""
    kinds = np.digitize(labels, [WHITE, VENTRICLES, BONE, BONE + 1, BONE + 2])
    image = gaussian(np.array([*means, 8, 90, 5], np.float32)[kinds], 0.4)
    fractions = np.stack([kinds == tissue for tissue in range(3)]).astype(np.float32)
    return CLASSES.with_data(image), CLASSES.with_data(fractions)


@pytest.mark.parametrize(
    ("layers", "fluid"),
    [
        ([(0.35, 3), (0.6, 1), (0.1, 3), (1.5, 6)], 0.35),  # T1w: CSF, dura, inner table, marrow
        ([(2.0, 3), (0.7, 1), (0.1, 2), (0.9, 3), (0.05, 4)], 2.0),  # T2w, with a darker outer table
    ],
)
def test_the_skull_begins_at_the_first_bone(layers, fluid):
    levels, widths = zip((1.0, 5), *layers, strict=True)
    line = np.repeat(levels, (np.array(widths) / STEP_MM).astype(int)).astype(np.float32)[None]
    line = gaussian(line[None], (0, 0, 1.2))[0]
    brain = (np.arange(line.size) * STEP_MM < 5)[None].astype(np.float32)
    assert STEP_MM * table_costs(line, brain, fluid).argmin() == pytest.approx(9, abs=1)


def test_lines_outside_the_field_of_view_say_nothing():
    assert not table_costs(np.full((3, 20), np.nan), np.zeros((3, 20)), 0.3).any()


@pytest.mark.parametrize("means", [T1W, T2W])
def test_the_cavity_is_the_images_and_not_the_atlas_s(means):
    # These atlases are 9 % too large and too small.
    found = [find_cavity(*painted(means=means), atlas(scale)).volume_ml for scale in (0.97, 1.03)]
    assert found == pytest.approx([CAVITY_ML] * 2, rel=0.025)
    assert found[0] == pytest.approx(found[1], rel=0.01)


def test_the_cavity_is_not_the_brains_size():
    rim = (LABELS < BONE) & ~erode(LABELS < BONE, 4, CLASSES.spacing)
    before, after = (
        find_cavity(*painted(labels), atlas()).volume_ml
        for labels in (LABELS, np.where(rim, OUTER_CSF, LABELS))
    )
    assert after == pytest.approx(before, rel=0.015)


@pytest.mark.parametrize("growth_mm", [0, 4])
def test_the_ventricles_follow_the_image(growth_mm):
    ventricles = np.isin(LABELS, [VENTRICLES, PLEXUS])
    ventricles |= dilate(ventricles, growth_mm, CLASSES.spacing) & (LABELS == WHITE) & (HEIGHTS > 15)
    fractions = painted(np.where(ventricles, VENTRICLES, LABELS))[1]
    found = ventricle_volume(fractions.with_data(fractions.data[2]), atlas())
    assert found == pytest.approx(ventricles.sum() * ML, rel=0.08)


def measured(image, fractions, stripped=False, **more):
    return measure_head(image, fractions.data, atlas().transform, stripped=stripped, **more).found


def test_the_table_has_the_sums_and_the_brains_share():
    image, fractions = painted()
    lesions = 0.01 * fractions.data[1]
    found = measured(image, fractions, wm_lesions=lesions, thickness=True, mean_thickness=2.5)
    assert list(found) == ["tiv", "ventricles", "wm_lesions", "brain_fraction", "mean_thickness"]
    assert found["wm_lesions"] == pytest.approx(0.01 * fractions.data[1].sum() * ML, rel=1e-4)
    assert found["brain_fraction"] * found["tiv"] == pytest.approx(np.sum(LABELS < VENTRICLES) * ML)
    assert found["mean_thickness"] == 2.5


@pytest.mark.parametrize("padded", [False, True])
def test_a_head_without_its_top_has_no_intracranial_volume(padded):
    kept = HEIGHTS < 60
    box = np.s_[: kept.any(axis=(1, 2)).sum(), :, :]
    found = measured(*(v.with_data(v.data * kept) if padded else v.crop(box) for v in painted()))
    assert "outside the field of view" in found["tiv"]
    assert found["brain_fraction"] == found["tiv"]
    assert found["ventricles"] > 15


def test_what_cannot_be_measured_has_a_reason():
    image, fractions = painted()
    assert measured(image, fractions, stripped=True)["tiv"] == "the scan is skull-stripped"
    rows = measure_head(image, fractions.data, None, stripped=False, thickness=True).rows
    assert [row["value"] for row in rows] == [None] * 5
    assert all(row["reason"] for row in rows)
