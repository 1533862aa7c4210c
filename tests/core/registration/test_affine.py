import numpy as np
import pytest

from nipype_tissue.core.registration import POOR_MATCH, Transform, match_quality, register_affine, resample
from nipype_tissue.core.volume import Volume
from nipype_tissue.errors import InputError
from tests.warps import brain_points, centred_grid, pose, template


def long_neck(head):
    affine = head.affine.copy()
    affine[:3, 3] -= 70 * affine[:3, 0]
    return Volume(np.pad(head.data, ((70, 0), (0, 0), (0, 0)), "edge"), affine)


def noisy_air(head):
    noise = np.random.default_rng(0).random(head.grid.shape) * head.data.max()
    return head.with_data(np.where(template("head_mask").data > 0, head.data, noise))


FLAWS = {
    "long neck": long_neck,
    "noisy air": noisy_air,
    "top cut off": lambda head: head.crop(np.s_[:62, :, :]),
    "strong bias": lambda head: head.with_data(head.data * np.geomspace(1, 10, head.grid.shape[1])[:, None]),
    "thick slices": lambda head: resample(head, centred_grid((38, 110, 90), (5, 2, 2))),
    "a few huge voxels": lambda head: head.with_data(
        head.data * np.random.default_rng(0).choice([1, 1e3], head.grid.shape, p=[0.9999, 0.0001])
    ),
}

TURNS = [(30, 0, 0), (-25, 0, 10), (0, 90, 0), (0, -90, 20), (0, 0, 180), (100, 60, 0)]


def error(found, matrix):
    points = brain_points()
    return np.linalg.norm(found.map_points(points @ matrix[:3, :3].T + matrix[:3, 3]) - points, axis=1).max()


@pytest.mark.parametrize(
    ("flaw", "degrees"),
    list(zip(FLAWS, TURNS, strict=True)),
)
def test_the_head_is_found(flaw, degrees):
    head, matrix = FLAWS[flaw](template()), pose(degrees, (200, -90, 40), (0.85, 0.9, 0.82))
    scan = Volume(head.data, matrix @ head.affine)
    found = register_affine(scan, template())
    assert error(found, matrix) < 1.5
    assert match_quality(scan, template(), found) > 0.8


def test_mutual_information_aligns_two_contrasts_rigidly():
    matrix, slab = pose((20, -8, 5), (30, 10, -60)), centred_grid((90, 110, 36), (2, 2, 4), (12, 0, 0))
    other = template().with_data(np.abs(np.sin(4 * template().data / template().data.max())))
    scan = Volume(resample(other, slab).data, matrix @ slab.affine)
    found = register_affine(scan, template(), rigid=True, metric="mutual-information")
    np.testing.assert_allclose(np.linalg.svd(found.affine[:3, :3])[1], 1, atol=1e-9)
    assert error(found, matrix) < 0.5
    assert match_quality(scan, template(), found, metric="mutual-information") > 0.5


@pytest.mark.parametrize("degrees", [(0, 0, 180), (180, 0, 0)])
def test_a_wrong_pose_is_recognised_even_after_refinement(degrees):
    head = template()
    start = Transform(
        head.grid, head.grid, pose(shift=(0, -18, 10)) @ pose(degrees) @ pose(shift=(0, 18, -10))
    )
    assert match_quality(head, head, register_affine(head, head, initial=start, resolution=4)) < POOR_MATCH


def test_blank_images_and_empty_masks_are_refused():
    blank = template().with_data(np.zeros(template().grid.shape))
    with pytest.raises(InputError, match="moving image is blank"):
        register_affine(template(), blank)
    with pytest.raises(InputError, match="nothing of the fixed image"):
        register_affine(template(), template(), fixed_mask=blank)


def test_a_stripped_brain_that_faces_backwards_is_turned_round():
    """Its outline already matches in the header's pose."""
    brain = template().with_data(template().data * (template("brain_mask").data > 0.5))
    matrix = pose((0, 0, 180))
    assert error(register_affine(Volume(brain.data, matrix @ brain.affine), brain, resolution=4), matrix) < 1


def test_an_upright_head_needs_no_search_from_every_side(monkeypatch):
    monkeypatch.delattr("nipype_tissue.core.registration.affine.starting_poses")
    matrix = pose((12, -5, 8), (40, -30, 90), 0.9)
    scan = Volume(template().data, matrix @ template().affine)
    assert error(register_affine(scan, template(), resolution=4), matrix) < 1
