"""The papers' methods from end to end, on phantoms and on BrainWeb."""

import numpy as np
import pytest

from benchmarks import papers
from benchmarks._scores import tissue_dice
from nipype_tissue.core.numerics.filters import gaussian
from nipype_tissue.core.segmentation import Priors
from nipype_tissue.core.segmentation.summary import histogram_fit
from nipype_tissue.core.simulation.phantoms import folded_brain, simulate
from nipype_tissue.core.tissues import CONTRAST_MEANS, CSF, WM
from tests.phantoms import dice, phantom

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

MAT = ("otsu", "kmeans", "ml", "hmrf-hcf")
NAMES = (*MAT, *papers.TABLE_III, "pve-vessels")
SMALL = {"shape": (28, 30, 26), "spacing": 1.0}


def blurred(fractions):
    return Priors(fractions.with_data(np.stack([gaussian(m, np.full(3, 1.5)) for m in fractions.data[:3]])))


def classify(name, made, contrasts=("T1w",), **changes):
    images, priors = [m.image for m in made], blurred(made[0].fractions)
    return papers.segment(images, made[0].mask.data, name, contrasts=contrasts, priors=priors, **changes)


def mean_dice(maps, made):
    return np.mean(tissue_dice(made.labels.data, maps.labels))


@pytest.mark.parametrize("contrast", CONTRAST_MEANS)
@pytest.mark.parametrize("name", NAMES)
def test_tissues_are_rightly_named_on_any_contrast(name, contrast):
    made = phantom(contrast, spacing=1.0, noise=2)
    _, maps = papers.segment([made.image], made.mask.data, name, contrasts=[contrast], sampling_mm=0)
    pure = [maps.labels[made.fractions.data[tissue] > 0.99] for tissue in range(3)]
    if contrast == "PDw" and name in ("ep", "np-hmrf"):
        del pure[CSF]  # it has the intensity of GM/WM, and the two cannot share an interval
    assert min(np.mean(found == label) for label, found in enumerate(pure, 1)) > 0.6


@pytest.mark.parametrize("name", NAMES)
def test_several_channels_with_a_gap_and_bias_fields(name):
    contrasts = "T1w", "T2w", "PDw"
    made = [phantom(c, spacing=1.0, bias=30, seed=seed) for seed, c in enumerate(contrasts)]
    made[1].image.data[..., 30:] = 0
    estimate, maps = classify(name, made, contrasts, bias=True, iterations=12)
    mask, truth = made[0].mask.data, made[0].labels.data
    assert mean_dice(maps, made[0]) > 0.88
    assert np.mean(tissue_dice(truth[..., 30:], maps.labels[..., 30:])) > 0.8
    assert np.std(np.log(estimate.fields[0].over_grid() / made[0].bias.data)[mask]) < 0.025
    np.testing.assert_allclose(sum(maps.extras.values(), maps.fractions.sum(axis=0)), mask, atol=1e-3)
    curves = histogram_fit(estimate)
    area = np.sum(list(curves["classes"].values())) * (curves["centres"][1] - curves["centres"][0])
    assert area == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("case", ["two values", "one channel twice", "few voxels", "a zero rim"])
@pytest.mark.parametrize("name", NAMES)
def test_empty_classes_and_singular_covariances_give_no_nan(name, case):
    made = phantom(**SMALL)
    image, mask = made.image, made.mask.data
    channels = [image] * (1 + (case == "one channel twice"))
    if case == "two values":
        image.data[:] = np.where(made.labels.data == 2, 200, 100)
    elif case == "few voxels":
        mask = np.zeros_like(mask)
        mask[10:15, 10:15, 10:14] = True
    elif case == "a zero rim":
        image.data[~mask], mask = 0, np.ones_like(mask)
    estimate, maps = papers.segment(channels, mask, name, iterations=8)
    assert np.isfinite(estimate.fit.covariances).all()
    assert np.isfinite(list(histogram_fit(estimate)["classes"].values())).all()
    np.testing.assert_allclose(sum(maps.extras.values(), maps.fractions.sum(axis=0)), mask, atol=1e-3)


@pytest.mark.parametrize("name", NAMES)
def test_the_scale_of_the_intensities_does_not_matter(name):
    made = phantom(**SMALL)
    scans = (made.image.with_data(made.image.data * np.float32(scale)) for scale in (1e-6, 1e6))
    small, large = (papers.segment([scan], made.mask.data, name)[1].labels for scan in scans)
    assert np.mean((small == large)[made.mask.data]) > 0.995


@pytest.mark.parametrize(("plain", "spatial"), [("fgmm", "ghmrf"), ("gpv", "gpv-hmrf"), ("ep", "np-hmrf")])
def test_a_markov_field_helps_on_a_noisy_scan(plain, spatial):
    made = phantom(spacing=1.0, noise=7)
    good = [
        np.mean((classify(n, [made])[1].mixels == made.mixels.data)[made.mask.data]) for n in (plain, spatial)
    ]
    assert good[1] > good[0] + 0.03


def test_true_priors_give_nearly_the_true_classes():
    made = phantom(spacing=1.0, noise=7)
    paper = {"gamma": 2, "epsilon_pure": 6, "epsilon_mixed": 1 / 6}
    _, maps = papers.segment(
        [made.image], made.mask.data, "gpv-hmrf-ap", priors=Priors(made.fractions), **paper
    )
    assert np.mean((maps.mixels == made.mixels.data)[made.mask.data]) > 0.95


def vessel_phantom(lesion=False):
    fractions = papers.with_vessels(folded_brain((56, 64, 52), spacing=1.0))
    spot = np.zeros(fractions.grid.shape, np.float32)
    spot[:, 26:34, 22:30] = lesion * (fractions.data[WM, :, 26:34, 22:30] > 0.99)
    fractions = fractions.with_data(np.concatenate([fractions.data * (1 - spot), spot[None]]))
    pairs = zip(papers.VESSEL_MEANS.values(), (850, 1300), strict=True)
    return [simulate(fractions, (*means, bright), seed=seed) for seed, (means, bright) in enumerate(pairs)]


def test_the_vessel_class_narrows_csf_and_finds_the_vessels():
    made = vessel_phantom()
    (without, _), (estimate, maps) = (
        classify("pve-vessels", made, model=m) for m in ("fixed-mixtures", "vessels")
    )
    assert (np.diag(without.fit.covariances[CSF] / estimate.fit.covariances[CSF]) > 3**2).all()
    vessels = made[0].fractions.data[3]
    assert dice(maps.extras["vessel"] > 0.5, vessels > 0.5) > 0.85
    assert np.mean(maps.labels[vessels > 0.9] == CSF + 1) > 0.95


def test_the_outlier_class_takes_lesions_and_leaves_the_tissues_as_they_were():
    healthy, made = classify("pve-vessels", vessel_phantom())[0], vessel_phantom(lesion=True)
    widened, (estimate, maps) = classify("pve-vessels", made)[0], classify("pve-vessels", made, outliers=True)

    def growth(other):
        return np.max(np.linalg.det(other.fit.covariances) / np.linalg.det(healthy.fit.covariances))

    assert growth(estimate) < 1.1 < 1.5 < growth(widened)
    lesion, white = made[0].fractions.data[[4, WM]] > 0.99
    assert maps.extras["outlier"][lesion].mean() > 0.9
    assert maps.extras["outlier"][white].mean() < 0.01
    assert np.mean(maps.labels[lesion] == WM + 1) > 0.9


@pytest.mark.reference
def test_bach_cuadras_table_iii(reference_data):
    good = {name: scores["PerGood"] for name, scores in papers.bach_cuadra(reference_data)}
    floors = dict(zip(papers.TABLE_III, (67.0, 75.3, 67.4, 75.7, 75.6, 66.7, 75.8), strict=True))
    assert {name for name in good if good[name] < floors[name]} == set()


@pytest.mark.reference
def test_mats_orderings(reference_data):
    otsu, ml, hmrf = (np.array([*papers.mat(reference_data, n).values()]) for n in ("otsu", "ml", "hmrf-hcf"))
    assert all(scores[2] > scores[:2].max() for scores in (otsu, ml, hmrf))
    assert (ml > otsu - 0.003).all()
    assert (hmrf > ml + 0.03).all()
