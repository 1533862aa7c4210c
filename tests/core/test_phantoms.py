import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nipype_tissue.core.simulation.phantoms import CONTRAST_MEANS, folded_brain, simulate
from nipype_tissue.core.volume import Volume
from nipype_tissue.errors import InputError
from tests.phantoms import phantom


def centres_of_mass(fractions):
    indices = np.indices(fractions.grid.shape).reshape(3, -1)
    weights = fractions.data.reshape(len(fractions.data), -1).astype(float)
    return fractions.affine[:3, :3] @ (indices @ weights.T / weights.sum(axis=1)) + fractions.affine[:3, 3:]


@settings(derandomize=True, deadline=None, max_examples=15)
@given(shape=st.tuples(*[st.integers(24, 44)] * 3), seed=st.integers(0, 99))
def test_a_small_brain_is_adult_sized_and_has_every_tissue_pure(shape, seed):
    brain = folded_brain(shape, seed=seed)
    total = brain.data.sum(axis=0)
    assert brain.data.shape == (3, *shape)
    assert brain.data.min() >= 0
    np.testing.assert_allclose(total[total > 0], 1, atol=1e-6)
    assert 1450 < total.sum() * brain.grid.voxel_ml < 1700
    assert (brain.data.max(axis=(1, 2, 3)) == 1).all()


@pytest.mark.parametrize("contrast", CONTRAST_MEANS)
def test_the_signal_is_the_biased_mixture_of_the_means(contrast):
    made = phantom(contrast, noise=0, bias=20)
    mixture = np.tensordot(CONTRAST_MEANS[contrast], made.fractions.data, 1)
    np.testing.assert_allclose(made.image.data, mixture * made.bias.data, rtol=1e-5)
    field = made.bias.data[made.mask.data]
    assert (field.min(), field.max()) == pytest.approx((0.9, 1.1))


def test_noise_is_rician_and_a_percentage_of_the_brightest_class():
    made = phantom((100, 200, 50), noise=5)
    assert made.image.data[made.mixels.data == 5].std() == pytest.approx(10, rel=0.03)
    assert made.image.data[~made.mask.data].mean() == pytest.approx(10 * np.sqrt(np.pi / 2), rel=0.01)


def test_the_seed_alone_decides_and_noise_does_not_move_the_field():
    first, again, other = (phantom(bias=20, seed=seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first.image.data, again.image.data)
    assert not np.allclose(first.image.data, other.image.data)
    assert not np.allclose(first.bias.data, other.bias.data)
    np.testing.assert_array_equal(first.bias.data, phantom(bias=20, seed=1, noise=9).bias.data)


@pytest.mark.parametrize("thickness", [1, 2.5, 3])
@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0)])
def test_thick_slices_keep_each_tissue_s_volume_and_place(thickness, order):
    brain = folded_brain(spacing=1)
    thin = Volume(brain.data.transpose(0, *np.add(order, 1)), brain.affine[:, [*order, 3]])
    thick = simulate(thin, slice_thickness=thickness).fractions
    assert thick.spacing[order.index(2)] == pytest.approx(thickness)
    volumes = [v.data.sum(axis=(1, 2, 3), dtype=float) * v.grid.voxel_ml for v in (thin, thick)]
    np.testing.assert_allclose(*volumes, rtol=1e-5)
    np.testing.assert_allclose(centres_of_mass(thick), centres_of_mass(thin), atol=0.05)


def test_labels_and_five_classes():
    voxels = [(0, 0, 1), (0.3, 0, 0.7), (1, 0, 0), (0.1, 0.9, 0), (0, 1, 0), (0.2, 0, 0)]
    made = simulate(Volume(np.array(voxels).T.reshape(3, -1, 1, 1), np.eye(4)))
    assert made.labels.data.ravel().tolist() == [3, 3, 1, 2, 2, 0]
    assert made.mixels.data.ravel().tolist() == [1, 2, 3, 4, 5, 0]


def test_a_further_class_adds_its_own_signal():
    made = simulate(Volume(np.reshape([0, 0, 0.6, 0.4], (4, 1, 1, 1)), np.eye(4)), (5, 4, 10, 1), noise=0)
    assert made.image.data.item() == pytest.approx(6.4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"contrast": "CT"}, "Unknown contrast"),
        ({"contrast": (1, 2)}, "one mean each"),
        ({"noise": -1}, "noise from 0"),
        ({"bias": 200}, "below 200"),
        ({"slice_thickness": 0.5}, "thinner"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(InputError, match=cause):
        phantom(**options)
