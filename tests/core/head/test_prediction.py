import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nipype_tissue.core.head.classes import Matter, Part
from nipype_tissue.core.head.masks import intracranial_mask
from nipype_tissue.core.head.masses import settle_masses
from nipype_tissue.core.head.prediction import predict_head
from nipype_tissue.core.numerics.separable import along_axes, mean_on
from nipype_tissue.core.volume import Grid, Volume
from nipype_tissue.errors import InputError
from nipype_tissue.io.results.priors import head_prior_file, read_head_prior
from tests.heads import ball, head, recognised_head, stripped_head

PLACES = {
    (Matter.GM, Part.THALAMUS): (-12, -20, 8),
    (Matter.GM, Part.CAUDATE): (13, 13, 10),
    (Matter.GM, Part.PUTAMEN): (-25, 4, 0),
    (Matter.GM, Part.HIPPOCAMPUS): (28, -18, -17),
    (Matter.GM, Part.CEREBELLAR_CORTEX): (-34, -72, -30),
    (Matter.WM, Part.CEREBRAL_WHITE): (26, -12, 34),
    (Matter.WM, Part.BRAINSTEM): (0, -26, -32),
    (Matter.CSF, Part.LATERAL_VENTRICLES): (-8, -6, 22),
}


def predicted(image):
    return predict_head([image], recognised_head()[0].transform.affine)


@pytest.mark.parametrize(("matter", "part"), PLACES)
def test_the_structures_lie_where_they_do_in_the_demo_head(matter, part):
    prior, where = recognised_head()[1], ball(PLACES[matter, part], 2)
    assert (prior.share(head().grid, matter) * prior.part_share(head().grid, part))[where].mean() > 0.5


def test_a_mirrored_head_gets_the_mirrored_answer():
    mirror = np.diag([-1.0, 1, 1, 1])
    flip = np.eye(4)
    flip[2, 2:] = -1, head().grid.shape[2] - 1
    image = Volume(head().data[..., ::-1], mirror @ head().affine @ flip)
    pose, prior = recognised_head()
    mirrored = predict_head([image], mirror @ pose.transform.affine @ mirror)
    difference = mirrored.share(image.grid, Matter.GM)[..., ::-1] - prior.share(head().grid, Matter.GM)
    assert np.abs(difference).max() < 0.05


def test_the_scale_of_the_intensities_and_a_faint_background_change_nothing():
    faint = np.random.default_rng(0).uniform(0, 0.01, head().grid.shape).astype(np.float32)
    matter = predicted(head().with_data((head().data + faint) * np.float32(1e4))).matter.data
    assert np.abs(matter.astype(int) - recognised_head()[1].matter.data).max() <= 2


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_resampling_keeps_weights_of_any_size(scale):
    values = np.random.default_rng(0).random((4, 5, 6))
    np.testing.assert_allclose(
        along_axes(values, [scale * np.eye(4), np.eye(5), np.eye(6)]), scale * values, 1e-6
    )


def test_the_intracranial_space_holds_the_mask_and_little_more():
    mask = stripped_head()[1]
    cavity = intracranial_mask(recognised_head()[1], head().grid, mask)
    assert cavity[mask].all() and 1.005 < cavity.sum() / mask.sum() < 1.12
    assert not cavity[ball((0, -20, 98), 3) | ball((34, 60, -38), 6)].any()


def test_only_a_sure_and_sizeable_mass_is_one():
    matter = np.zeros((Matter.OUTSIDE, 40, 40, 110), np.uint8)
    large, faint, small = np.s_[8:32, 8:32, 4:28], np.s_[8:32, 8:32, 55:80], np.s_[18:24, 18:24, 95:101]
    for box, share in (large, 220), (faint, 110), (small, 250):
        matter[Matter.MASS][box] = share
    matter[Matter.WM] = 255 - matter[Matter.MASS]
    settle_masses(matter)
    assert np.mean(matter[Matter.MASS][large] == 255) > 0.95
    assert not matter[Matter.MASS, :, :, 35:].any()
    assert (matter.sum(axis=0) == 255).all()


def test_a_prior_is_stored_whole(tmp_path):
    prior = recognised_head()[1]
    head_prior_file(prior).write(tmp_path / "prior.npz")
    found = read_head_prior(tmp_path / "prior.npz")
    for one, other in (found.matter, prior.matter), (found.parts, prior.parts):
        assert np.array_equal(one.data, other.data) and np.array_equal(one.affine, other.affine)
    np.savez(tmp_path / "other.npz", format=1)
    with pytest.raises(InputError, match="PredictAnatomy"):
        read_head_prior(tmp_path / "other.npz")


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.tuples(*[st.floats(0.5, 6)] * 3), st.integers(0, 9))
def test_the_mean_over_voxels_of_any_size_keeps_the_volume(sizes, seed):
    rng = np.random.default_rng(seed)
    shares = np.pad(rng.integers(100, 256, (9, 12, 20), np.uint8), 8)
    grid = Grid(
        tuple(int(n / size) + 1 for n, size in zip(shares.shape, sizes, strict=True)), np.diag([*sizes, 1])
    )
    found = mean_on(Volume(shares, np.eye(4)), grid)
    assert found.sum() * np.prod(sizes) == pytest.approx(shares.sum(), rel=0.02)
    matrices = [np.triu(np.tril(rng.normal(size=(7, n)), 4), 1) for n in shares.shape]
    expected = np.einsum("ai,bj,ck,ijk->abc", *matrices, np.roll(shares, -7, (0, 1, 2)), optimize=True)
    np.testing.assert_allclose(along_axes(np.roll(shares, -7, (0, 1, 2)), matrices), expected, atol=0.01)
