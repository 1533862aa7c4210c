from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from nipype_tissue.core.numerics.morphology import dilate, erode, fill_holes, largest_component
from nipype_tissue.core.numerics.threads import use_threads
from nipype_tissue.core.registration import resample
from nipype_tissue.core.stripping import align_template, foreground, is_stripped, refine_mask
from nipype_tissue.core.stripping.morphological import morphological_mask
from nipype_tissue.core.volume import Volume
from tests.heads import ball, head, strip, stripped_head, template, world
from tests.phantoms import dice

BRAIN = {
    "frontal pole": (12, 66, 4),
    "occipital pole": (-14, -100, 0),
    "temporal pole": (38, 16, -36),
    "cerebellum": (-28, -68, -52),
    "vertex": (-14, -34, 76),
    "pons": (0, -24, -32),
}
NOT_BRAIN = {"eye": (34, 60, -38), "scalp": (0, -20, 98), "neck": (30, -100, -62), "orbit": (-26, 40, -32)}


@cache
def warped_head():
    return align_template(head(), template())


def test_the_mask_holds_the_brain_and_not_the_head():
    fit, mask = stripped_head()
    assert (fit.contrast, fit.failed) == ("T1w", False)
    assert [name for name, point in BRAIN.items() if not mask[ball(point, 2)].all()] == []
    assert [name for name, point in NOT_BRAIN.items() if mask[ball(point, 2)].any()] == []
    assert np.array_equal(mask, fill_holes(largest_component(mask)))


def test_threads_do_not_change_a_bit():
    with use_threads(2):
        assert np.array_equal(strip(head())[1], stripped_head()[1])


def test_rescaled_and_requantised_intensities_hardly_move_the_mask():
    mask = strip(head().with_data(np.rint(head().data * 0.7) * np.float32(1e-6)))[1]
    assert mask.sum() / stripped_head()[1].sum() == pytest.approx(1, abs=0.003)
    assert dice(mask, stripped_head()[1]) > 0.995


def on_its_side():
    pose = np.diag([0.85, 0.85, 0.85, 1])
    pose[:3, :3] @= Rotation.from_euler("xy", [30, 90], degrees=True).as_matrix()
    pose[:3, 3] = 200
    return Volume(head().data, pose @ head().affine)


def strong_bias():
    return head().with_data(head().data * np.exp(world() @ [0, 1 / 80, 1 / 140], dtype=np.float32))


def salt_and_pepper():
    noise = np.random.default_rng(0).uniform(0, 160, head().grid.shape).astype(np.float32)
    return head().with_data(np.where(head().data < 8, noise, head().data))


def resection():
    cavity = ball((45, -10, 25), 32) & erode(stripped_head()[1], 2, head().spacing)
    return head().with_data(np.where(cavity, np.float32(32), head().data))


def cut_off():
    return head().crop((slice(62), slice(None), slice(None)))


@pytest.mark.parametrize("case", [on_its_side, strong_bias, salt_and_pepper, resection, cut_off])
def test_hard_scans_give_the_same_mask(case):
    fit, mask = strip(case())
    assert (fit.contrast, fit.failed) == ("T1w", False)
    assert dice(mask, stripped_head()[1][: len(mask)]) > 0.975
    assert (fit.coverage < 0.95) == (case is cut_off)


def test_a_bright_lesion_at_the_cortex_stays_inside():
    lesion = ball((52, -10, 35), 25) & erode(stripped_head()[1], 3, head().spacing)
    image = head().with_data(np.where(lesion, np.float32(250), head().data))
    mask = strip(image, lesion=head().with_data(lesion))[1]
    assert mask[lesion].mean() > 0.995
    assert dice(mask, stripped_head()[1]) > 0.985


@pytest.mark.parametrize(
    ("contrast", "means"), [("T2w", (1, 0.72, 2)), ("PDw", (1, 0.85, 1.05)), ("FLAIR", (1, 0.8, 0.15))]
)
def test_the_contrast_is_measured_whatever_is_stated(contrast, means):
    fit, mask = warped_head(), stripped_head()[1]
    tissues = resample(template().tissues, head().grid, fit.transform).data
    tissues[2] += np.maximum(1 - tissues.sum(axis=0), 0)
    image = head().with_data(np.where(mask, 85 * np.tensordot(np.float32(means), tissues, 1), head().data))
    assert align_template(image, template(), contrast="T1w").contrast == contrast
    assert dice(strip(image, contrast="T1w")[1], mask) > 0.95


def test_the_templates_maps_are_enough_to_find_the_mask():
    maps = (warped_head().warp(one) for one in (template().tissues, template().brain, template().csf_depth))
    assert dice(refine_mask(head(), *maps).data, stripped_head()[1]) > 0.985


def test_noise_is_a_failed_registration():
    noise = np.random.default_rng(0).random((40, 44, 40), np.float32)
    assert align_template(Volume(noise, np.diag([5.0, 5, 5, 1])), template()).failed


def test_a_stripped_scan_is_told_from_a_head():
    mask = stripped_head()[1]
    brain = head().with_data(head().data * mask)
    assert is_stripped(brain)
    assert dice(foreground(brain), mask) > 0.999
    assert is_stripped(head().with_data(head().data * dilate(mask, 2, head().spacing)))
    assert not is_stripped(head())
    # As small as a brain, so that only the skull tells.
    assert not is_stripped(Volume(head().data, np.diag([0.75, 0.75, 0.75, 1]) @ head().affine))
    assert not is_stripped(head().crop((slice(40, 60), slice(None), slice(None))))


def test_morphology_finds_much_the_same_brain():
    mask = morphological_mask(head()).data
    assert dice(mask, stripped_head()[1]) > 0.94
    assert [name for name, point in NOT_BRAIN.items() if mask[ball(point, 2)].any()] == []
