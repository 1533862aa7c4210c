import nibabel as nb
import numpy as np
import pytest
from scipy import ndimage

from nipype_tissue import segment
from nipype_tissue.core.checks.appearance import scalp_brightness, sharpness
from nipype_tissue.core.checks.coverage import find_missing
from nipype_tissue.core.checks.fit import tissue_correlations
from nipype_tissue.core.checks.masses import find_mass
from nipype_tissue.core.checks.survey import Survey
from nipype_tissue.core.head.classes import Matter
from nipype_tissue.core.head.prediction import predict_head
from nipype_tissue.core.stripping import Alignment, foreground
from nipype_tissue.io.atlases.head import read_head_outline
from nipype_tissue.pipeline.template import _doubts
from tests.heads import head, recognised_head, stripped_head, world
from tests.phantoms import dice

FLUID, GREY, WHITE = 35, 85, 112  # in the demo head


def ball(centre, radius=20):
    return (np.linalg.norm(world() - centre, axis=-1) < radius) & stripped_head()[1]


def survey(*images, keep=True):
    images = images or [head().data]
    fluid = np.clip((GREY - 10 - head().data) / (GREY - 10 - FLUID), 0, 1)
    mask = head().with_data(stripped_head()[1] & keep)
    return Survey.take(images, mask, fluid, recognised_head()[1], stripped_head()[0].transform)


def test_the_fit_falls_with_noise_and_ignores_scale():
    noise = np.random.default_rng(0).normal(size=head().grid.shape).astype(np.float32)
    image = head().data
    clean, scaled, inverted, noisy, blank, flat = tissue_correlations(
        survey(image, 1e-6 * image, 300 - image, image + 30 * noise, noise, 1 + 0 * image)
    )
    assert clean > 0.65
    assert (scaled, -inverted) == pytest.approx((clean, clean), abs=1e-4)
    assert 0.2 < noisy < 0.5
    assert (blank, flat) == pytest.approx((0, 0), abs=0.03)


@pytest.mark.parametrize(
    ("centre", "level", "side"),
    [
        ((-32, 10, 25), FLUID, "left"),
        ((30, -40, 32), GREY - 10, "right"),
        ((-42, -25, 20), 160, "left"),
        ((0, 35, 15), 160, "middle"),
    ],
)
def test_a_mass_is_found_with_its_size_and_side_unless_it_is_marked(centre, level, side):
    tumour = ball(centre)
    image = np.where(tumour, np.float32(level), head().data)
    pose = stripped_head()[0].transform.affine
    prior = predict_head([head(), head().with_data(image)], pose)
    mass = find_mass(prior, pose)
    assert mass.side == side
    found = prior.share(head().grid, Matter.MASS) > 0.5
    assert dice(found, tumour) > 0.75
    assert mass.volume_ml == pytest.approx(found.sum() * head().grid.voxel_ml, rel=0.05)
    assert find_mass(prior, pose, head().with_data(ball(centre, 26))) is None


def test_a_healthy_head_has_no_mass():
    pose, prior = recognised_head()
    assert find_mass(prior, pose.transform.affine) is None


@pytest.mark.parametrize(
    ("axis", "limit", "part"), [(2, 55, "top"), (2, -42, "cerebellum"), (0, -50, "left side")]
)
def test_what_is_missing_is_named_and_measured(axis, limit, part):
    keep = world()[..., axis] / limit < 1
    brain = stripped_head()[1] & (head().data > 60)
    missing = find_missing(survey(keep=keep), head().grid, read_head_outline())
    assert missing.parts[0] == part
    assert 0.4 < missing.share / (1 - keep[brain].mean()) < 1.1
    assert find_missing(survey(), head().grid, read_head_outline()).share < 0.003


@pytest.mark.parametrize(("depth_mm", "warned"), [(11, True), (-6, False)])
def test_a_defacing_is_warned_of_if_it_cuts_the_brain(depth_mm, warned):
    along = world() @ np.array([0.2, 0.85, -0.2]) / np.linalg.norm([0.2, 0.85, -0.2])
    brain = stripped_head()[1] & (head().data > 60)
    kept = along < along[brain].max() - depth_mm
    assert np.sum(brain & ~kept) * head().grid.voxel_ml < 16
    warnings = segment(nb.Nifti1Image(head().data * kept, head().affine), report=False).warnings
    assert ["erased" in warning for warning in warnings] == [True] * warned


def test_blur_and_a_dim_scalp_are_measured():
    mask = head().with_data(stripped_head()[1])
    assert sharpness(ndimage.gaussian_filter(head().data, 1.5), mask) < 0.55 < sharpness(head().data, mask)
    assert scalp_brightness(head(), recognised_head()[1]) > 0.8
    assert (
        scalp_brightness(
            head().with_data(np.where(mask.data, head().data, head().data / 4)), recognised_head()[1]
        )
        < 0.6
    )


@pytest.mark.parametrize(("quality", "words"), [(0.3, ["failed"]), (0.45, [])])
def test_a_failed_match_is_never_silent(quality, words):
    fit = stripped_head()[0]
    doubts = _doubts("scan.nii", Alignment(fit.transform, fit.grid, "T1w", quality, 1.0), None)
    assert all(word in doubt for word, doubt in zip(words, doubts, strict=True))


def test_the_foreground_leaves_out_ripples_and_zeros_that_no_tissue_resembles():
    mask = stripped_head()[1]
    rippled = ndimage.shift(head().data * mask, 0.4)
    for values in rippled, np.abs(rippled):
        assert foreground(head().with_data(values)).sum() == pytest.approx(mask.sum(), rel=0.05)
    holed = mask & ~ball((0, 0, 20), 4)
    assert np.array_equal(foreground(head().with_data((head().data + WHITE) * holed)), holed)
    assert foreground(head().with_data(head().data * holed))[ball((0, 0, 20), 4)].all()


def test_a_tumour_is_warned_of_and_shown_until_its_mask_is_given(tmp_path):
    tumour = ball((32, -30, 30))
    image = nb.Nifti1Image(np.where(tumour, np.float32(60), head().data), head().affine)
    result = segment(image)
    (warning,) = result.warnings
    assert "on the right does not look like normal brain" in warning
    assert "--lesion-mask" in warning
    assert result.quality["unexplained"] == {
        "volume_ml": pytest.approx(result.measures["abnormal"], rel=0.05),
        "side": "right",
    }
    assert dice(np.asarray(result.images["desc-abnormal_mask"].dataobj) > 0, tumour) > 0.75
    result.save(tmp_path)
    page = next(tmp_path.glob("*.html")).read_text()
    assert "Unexplained region: T1w" in page
    assert f"Fit: {result.quality['fit']:.2f}" in page
    marked = nb.Nifti1Image(tumour.astype(np.uint8), head().affine)
    assert segment(image, lesion_mask=marked, report=False).warnings == []
