"""Counting, placing and filling, on a hand-made anatomy."""

from functools import cache

import numpy as np
import pytest
from scipy import ndimage

from nipype_tissue.core.head.classes import Matter, Part
from nipype_tissue.core.head.prior import HeadPrior
from nipype_tissue.core.lesions.counting import count_lesions
from nipype_tissue.core.lesions.filling import fill_lesions
from nipype_tissue.core.lesions.touched import touched_regions
from nipype_tissue.core.numerics.morphology import component_numbers
from nipype_tissue.core.volume import Volume, to_world
from nipype_tissue.io.atlases.structures import read_structure_atlas

SIZE = 60
TO_SCANNER = np.array([[0, 0, -1, 30], [0, 1, 0, -20], [1, 0, 0, 5], [0, 0, 0, 1.0]])


def grid_of(*spacing):
    """Its voxels' centres in mm from the corner of the cube, and its affine."""
    to_mm = np.diag([*spacing, 1.0])
    to_mm[:3, 3] = np.divide(spacing, 2)
    indices = np.indices([round(SIZE / size) for size in spacing])
    return np.moveaxis(to_world(to_mm, np.moveaxis(indices, 0, -1)), -1, 0), TO_SCANNER @ to_mm


@cache
def anatomy():
    """A ventricle under i = 10 and cortex over 50, but a third ventricle and a nucleus at j > 40.

    Under k = 12 lies the cerebellum.
    """
    (i, _, _), fine = grid_of(1, 1, 1)
    matter = np.zeros((Matter.OUTSIDE, *i.shape), np.uint8)
    matter[Matter.CSF], matter[Matter.GM], matter[Matter.WM] = 255 * np.array(
        [i < 10, i > 50, abs(i - 30) < 20]
    )
    (_, j, k), coarse = grid_of(2, 2, 2)
    parts = np.zeros((len(Part), *j.shape), np.uint8)
    parts[[Part.CORTEX, Part.LATERAL_VENTRICLES]] = 255 * (j < 40)
    parts[[Part.PUTAMEN, Part.MIDLINE_VENTRICLES]] = 255 * (j > 40)
    parts[Part.CEREBRAL_WHITE], parts[Part.CEREBELLAR_WHITE] = 255 * (k > 12), 255 * (k < 12)
    return HeadPrior(Volume(matter, fine), Volume(parts, coarse))


def blocks(spacing, *corners):
    points, affine = grid_of(*spacing)
    inside = [((low < points.T) & (high > points.T)).all(axis=-1).T for low, high in corners]
    return Volume(np.float32(0.6) * np.any(inside, axis=0), affine)


@pytest.mark.parametrize("density", [0.03, 0.1, 0.3])
@pytest.mark.parametrize("shape", [(9, 11, 13), (1, 20, 20), (20, 1, 20), (20, 20, 1)])
def test_the_parts_are_those_of_26_neighbours(shape, density):
    mask = np.random.default_rng(0).random(shape) < density
    labels, count = ndimage.label(mask, np.ones((3, 3, 3)))
    ours = component_numbers(mask)
    assert len(set(zip(ours, labels[mask], strict=True))) == len(set(ours)) == count > 1


@pytest.mark.parametrize("spacing", [(1, 1, 1), (5, 1, 1), (0.5, 0.5, 2)])
@pytest.mark.parametrize(
    ("low", "high", "location"),
    [
        ((10, 20, 20), (15, 24, 24), "periventricular"),
        ((45, 20, 20), (50, 24, 24), "juxtacortical"),
        ((10, 20, 20), (50, 24, 24), "periventricular"),
        ((15, 20, 20), (45, 24, 24), "deep"),
        ((10, 46, 20), (50, 50, 24), "deep"),
        ((10, 20, 4), (15, 24, 14), "infratentorial"),
    ],
)
def test_a_lesion_has_its_place_volume_and_centre(spacing, low, high, location):
    fraction = blocks(spacing, (low, high))
    numbers, (lesion,) = count_lesions(fraction, anatomy())
    assert np.array_equal(numbers, fraction.data > 0) and lesion.location == location
    assert lesion.volume_ml == pytest.approx(np.subtract(high, low).prod() / 1000)
    assert lesion.centre == pytest.approx(to_world(TO_SCANNER, np.add(low, high) / 2))


def test_the_largest_is_first_and_specks_and_faint_ones_do_not_count():
    fraction = blocks(
        (1, 1, 1),
        ((20, 20, 20), (21, 21, 33)),
        ((24, 20, 20), (25, 21, 34)),
        *[((30, 20, 20), (32, 22, 22)), ((32, 22, 22), (34, 24, 24))],
    )
    fraction.data[40:45, 20:25, 20:25] = 0.5
    numbers, lesions = count_lesions(fraction, anatomy())
    assert [lesion.volume_ml for lesion in lesions] == pytest.approx([0.016, 0.014])
    assert numbers[[20, 24, 30, 40], 20, 20].tolist() == [0, 2, 1, 0]
    fraction.data[22:] = 0
    for only in fraction.data, 0 * fraction.data:
        numbers, lesions = count_lesions(fraction.with_data(only), anatomy())
        assert not numbers.any() and not lesions


def test_hundreds_of_lesions_keep_their_own_numbers():
    points, affine = grid_of(1, 1, 1)
    numbers, lesions = count_lesions(Volume(np.float32((points % 6 < 3).all(axis=0)), affine), anatomy())
    assert len(lesions) == numbers.max() == 1000


def test_a_filled_lesion_has_the_bias_and_the_noise_of_the_white_matter():
    (i, j, _), affine = grid_of(1, 1, 1)
    core = blocks((1, 1, 1), ((10, 15, 20), (30, 45, 40))).data > 0
    white, field = np.float32(i > 10), np.float32(np.exp((j - 30) / 60))
    rim = ndimage.binary_dilation(core) & ~core & (i > 10)
    corrected = np.select([core, rim, i > 10], [60, 85, 100], 20) + np.random.default_rng(1).normal(
        0, 3, i.shape
    )
    corrected = np.float32(corrected)
    corrected[20, 30, 30] = 0
    scan = Volume(corrected * field, affine)

    filled = fill_lesions(scan, corrected, white, np.float32(core))
    for part in core & (j < 25), core & (j > 35), rim:
        assert (filled / field)[part].mean() == pytest.approx(100, abs=1)
        assert (filled / field)[part].std() == pytest.approx(3, rel=0.15)
    assert filled[20, 30, 30] > 80
    kept = (i < 10) | ~ndimage.binary_dilation(core, iterations=3)
    assert np.array_equal(filled[kept], scan.data[kept]) and np.array_equal(scan.data, corrected * field)
    assert np.array_equal(filled, fill_lesions(scan, corrected, white, np.float32(core)))
    assert np.array_equal(fill_lesions(scan, corrected, white, 0 * white), scan.data)


def test_a_mass_touches_the_regions_where_its_pose_puts_it():
    points, affine = grid_of(2, 2, 2)
    ball, atlas = Volume(np.linalg.norm(points - 30, axis=0) < 8, affine), read_structure_atlas()
    for centre, region in ((-12, -19, 8), "Left-Thalamus"), ((42, 4, -2), "ctx-rh-insula"):
        to_template = np.eye(4)
        to_template[:3, 3] = centre - to_world(TO_SCANNER, np.full(3, 30))
        touched = touched_regions(ball, atlas, to_template)
        assert next(iter(touched)) == region and 1 < sum(touched.values()) < ball.data.sum() * 0.008 + 1e-6
