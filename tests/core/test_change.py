"""On a made-up head whose borders are formulas, so that every change is known exactly."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from nibabel.eulerangles import euler2mat

from nipype_tissue.core.change import ENLARGED, NEW, SHRUNK, Visit, compare_visits, find_pose
from nipype_tissue.core.change._cubic import cubic_at
from nipype_tissue.core.change._halfway import Halfway
from nipype_tissue.core.numerics.threads import use_threads
from nipype_tissue.core.volume import Volume
from nipype_tissue.io import read_scan

SIDE = 96
AFFINE = np.array([[0, 0, 1, -47.5], [0, 1, 0, -47.5], [1, 0, 0, -47.5], [0, 0, 0, 1]])
MEANS = {"T1w": (62, 100, 22, 66), "FLAIR": (128, 100, 25, 190)}
NUCLEUS = 17


def pose(seed):
    """From the scan's points to the head's."""
    rng, matrix = np.random.default_rng(seed), np.eye(4)
    matrix[:3] = np.column_stack([euler2mat(*rng.uniform(-0.06, 0.06, 3)), rng.uniform(-1, 1, 3)])
    return matrix


@cache
def visit(seed, *, size=1.0, drift=1.0, thinner=0.0, ventricle=6.0, lesions=(), contrast="T1w", skull=True):
    """A new pose, bias field, contrast and noise. ``size`` and ``drift`` are ratios of volumes."""
    rng = np.random.default_rng(seed)
    to_head = (pose(seed) @ AFFINE)[:3].astype(np.float32) / np.float32(drift ** (1 / 3))
    head = (
        np.tensordot(to_head[:, :3], np.indices((SIDE,) * 3, np.float32), 1) + to_head[:, 3, None, None, None]
    )
    x, y, z = points = head / np.float32(size ** (1 / 3))

    def inside(depth):
        return 0.5 + 0.5 * np.tanh(1.6 * depth)

    def ball(centre, radius):
        return inside(radius - np.linalg.norm(points - np.float32(centre)[:, None, None, None], axis=0))

    depth = 24 + 4 * np.sin(x / 3) * np.sin(y / 3.5 + 1) * np.sin(z / 4 + 2) - np.linalg.norm(points, axis=0)
    fluid, nucleus = ball((-8, 0, 0), ventricle), ball((6, -10, 0), 5)
    white = inside(depth) * (1 - fluid) * (1 - nucleus)
    grey = inside(depth + 3.5 - thinner) - inside(depth) + nucleus
    radius = np.linalg.norm(head, axis=0)
    csf = np.maximum(inside(36 - radius) - grey - white, 0)
    lesion = sum((ball(where[:3], where[3]) for where in lesions), np.zeros_like(white))
    image = np.tensordot(np.float32(MEANS[contrast]), [grey, white - lesion, csf, lesion], 1)
    image += 130 * inside(radius - 40) * inside(44 - radius)
    image = (
        100
        * (image / 100 + 1e-6) ** rng.uniform(0.95, 1.05)
        * np.exp(np.tensordot(rng.normal(0, 0.002, 3), head, 1))
    )
    image = np.hypot(image + rng.normal(0, 1.5, image.shape), rng.normal(0, 1.5, image.shape)).astype(
        np.float32
    )
    return Visit(
        AFFINE,
        {contrast: image * (skull | (radius < 34))},
        np.float32([grey, white, csf]),
        lesions=lesion,
        ventricles=fluid,
        regions={"set": np.select([nucleus > 0.5, grey > 0.5, white > 0.5], [NUCLEUS, 1001, 2])},
        nuclei={"set": [NUCLEUS]},
        cortex=(grey > 0.5) & (nucleus < 0.1),
    )


@cache
def compared(*, before=(), **after):
    return compare_visits(visit(0, **dict(before)), visit(1, **after), np.linalg.inv(pose(1)) @ pose(0))


def percent(ratio):
    return 100 * (ratio - 1)


def true_percent(part, **changes):
    return percent(part(visit(1, **changes)).sum(dtype=float) / part(visit(1)).sum(dtype=float))


def test_cubic_convolution_is_keys_equation_15():
    rng = np.random.default_rng(0)
    data, points = rng.random((7, 8, 9), np.float32), rng.uniform(1, 5, (3, 200))

    def weights(x, size):
        d = np.abs(np.arange(size) - x[:, None])
        return np.select([d < 1, d < 2], [1.5 * d**3 - 2.5 * d**2 + 1, -0.5 * d**3 + 2.5 * d**2 - 4 * d + 2])

    expected = np.einsum("ijk,ni,nj,nk->n", data, *map(weights, points, data.shape))
    assert cubic_at(Volume(data, np.eye(4)), np.eye(4), points) == pytest.approx(expected, abs=1e-5)
    corners = np.array([[-9, 99], [-9, 99], [-9, 99]])
    assert cubic_at(Volume(data, np.eye(4)), np.eye(4), corners) == pytest.approx(data.ravel()[[0, -1]])


@pytest.mark.parametrize("degrees", [0, 5, 90, 179, 180])
def test_the_halfway_space_splits_any_turn(degrees):
    rigid = np.eye(4)
    rigid[:3] = np.column_stack([euler2mat(np.radians(degrees)), [30, -8, 2]])
    before, after = Halfway.of(rigid).affines
    assert after @ np.linalg.inv(before) == pytest.approx(rigid, abs=1e-9)
    assert np.linalg.det(before) == pytest.approx(1)
    if degrees < 180:
        assert before @ after == pytest.approx(np.eye(4), abs=1e-9)


def test_a_rescan_shows_no_change():
    found = compared()
    assert abs(percent(found.ratios["brain"])) < 0.1
    assert max(abs(percent(ratio)) for ratio in found.ratios.values()) < 0.5
    assert found.lesion_counts == [0, 0, 0] and min(found.shown) > 0.999


def test_the_skull_tells_a_smaller_brain_from_a_scanner_that_drifted():
    smaller = compared(size=0.97)
    assert percent(smaller.ratios["brain"]) == pytest.approx(-3, abs=0.15)
    assert percent(smaller.regions.volumes["set"][NUCLEUS]) == pytest.approx(-3, abs=1)
    assert percent(smaller.regions.mean_thickness) == pytest.approx(-1, abs=0.25)
    drifted = compared(drift=1.02)
    assert percent(drifted.skull) == pytest.approx(2, abs=0.15)
    assert abs(percent(drifted.ratios["brain"])) < 0.15


def test_without_a_skull_drift_counts_as_change():
    found = compared(drift=1.02, skull=False)
    assert found.skull is None
    assert percent(found.ratios["brain"]) == pytest.approx(2, abs=0.25)


@pytest.mark.parametrize("contrast", MEANS)
def test_a_thinner_cortex_is_found_in_the_cortex(contrast):
    found = compared(before=(("contrast", contrast),), contrast=contrast, thinner=0.07)
    assert percent(found.ratios["GM"]) == pytest.approx(
        true_percent(lambda v: v.fractions[0], thinner=0.07), rel=0.2
    )
    assert percent(found.regions.mean_thickness) == pytest.approx(-2, rel=0.25)
    assert abs(percent(found.ratios["WM"])) < 0.3


def test_a_ventricle_that_grows_by_more_than_a_voxel_is_followed():
    found, later = compared(ventricle=8), visit(1, ventricle=8)
    assert percent(found.ratios["ventricles"]) == pytest.approx(
        true_percent(lambda v: v.ventricles, ventricle=8), rel=0.1
    )
    assert found.lesion_counts == [0, 0, 0]
    assert found.local_change.data[later.ventricles > 0.9].mean() > 30
    assert abs(percent(found.ratios["GM"])) < 0.6
    assert abs(found.local_change.data[..., 60:][later.cortex[..., 60:]].mean()) < 1


def test_the_other_order_gives_the_inverse_at_any_thread_count():
    visits, rigid = [visit(0), visit(1, ventricle=8)], np.linalg.inv(pose(1)) @ pose(0)
    forth, back = compared(ventricle=8), compare_visits(*visits[::-1], np.linalg.inv(rigid))
    for there, here in (
        (forth.ratios, back.ratios),
        (forth.regions.volumes["set"], back.regions.volumes["set"]),
    ):
        assert [ratio * here[name] for name, ratio in there.items()] == pytest.approx(
            [1] * len(here), abs=1e-4
        )
    with use_threads(3):
        again = compare_visits(*visits, rigid)
    assert again.ratios == forth.ratios and np.array_equal(again.local_change.data, forth.local_change.data)


@pytest.mark.parametrize("contrast", MEANS)
def test_new_enlarged_and_shrunk_lesions_are_told_apart(contrast):
    places = {NEW: (8, 10, 0), ENLARGED: (2, 0, 13), SHRUNK: (2, 0, -13), 0: (15, -1, 0)}
    was = ((*places[ENLARGED], 2), (*places[SHRUNK], 3), (*places[0], 2.5))
    now = ((*places[NEW], 3), (*places[ENLARGED], 4), (*places[0], 2.5))
    found = compared(before=(("contrast", contrast), ("lesions", was)), contrast=contrast, lesions=now)
    assert found.lesion_counts == [1, 1, 1]
    for label, place in places.items():
        i, j, k = np.rint(np.linalg.solve(pose(1) @ AFFINE, [*place, 1])[:3]).astype(int)
        assert found.lesions.data[i - 3 : i + 4, j - 3 : j + 4, k].max() == label
    assert 1 < found.lesion_ml / (4 / 3 * np.pi * (4**3 - 2**3) / 1000) < 1.6
    assert abs(percent(found.ratios["brain"])) < 0.2


def test_where_a_visit_is_cut_off_the_rest_is_compared():
    later, kept = visit(1, size=0.97), (np.arange(SIDE) < 66)[:, None, None]
    cut = replace(later, images={"T1w": later.images["T1w"] * kept}, fractions=later.fractions * kept)
    found = compare_visits(visit(0), cut, np.linalg.inv(pose(1)) @ pose(0))
    assert found.shown == pytest.approx([cut.brain().data.sum() / later.brain().data.sum(), 1], abs=0.02)
    assert percent(found.ratios["brain"]) == pytest.approx(-3, abs=0.2)


def test_visits_with_no_contrast_in_common_are_compared_by_their_fractions():
    found = compared(contrast="FLAIR", size=0.97)
    assert found.contrast is None and found.lesions is None and min(found.shown) > 0.999
    assert percent(found.ratios["brain"]) == pytest.approx(-3, abs=0.3)


@pytest.mark.reference
@pytest.mark.parametrize(
    ("first", "second", "same"),
    [
        ("miccai2012/targets/sub-1014_T1w", "miccai2012/targets/sub-1015_T1w", False),
        ("visits/sub-01_ses-1_FLAIR", "visits/sub-19_ses-1_FLAIR", False),
        ("clinical/ms_earlier_cut_off_T1w", "clinical/ms_T2w", True),
    ],
)
def test_two_similar_people_are_told_from_one_person_in_two_contrasts(reference_data, first, second, same):
    scans = (read_scan(reference_data / f"{name}.nii.gz") for name in (first, second))
    assert (find_pose(*scans) is not None) == same
