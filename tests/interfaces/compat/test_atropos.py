from importlib.util import find_spec

import nibabel as nb
import numpy as np
import pytest
from nipype.interfaces import ants
from nipype.interfaces.base import Undefined
from scipy import ndimage

from nipype_tissue.errors import InputError
from nipype_tissue.interfaces.compat import Atropos
from tests.phantoms import phantom, save
from workflows.programs_from_pypi import write_launchers

# As niworkflows' brain extraction calls it.
NIWORKFLOWS = {
    "convergence_threshold": 0.0,
    "dimension": 3,
    "initialization": "KMeans",
    "likelihood_model": "Gaussian",
    "mrf_radius": [1, 1, 1],
    "mrf_smoothing_factor": 0.1,
    "n_iterations": 3,
    "number_of_tissue_classes": 3,
    "save_posteriors": True,
    "use_random_seed": True,
}
REQUIRED = "initialization", "number_of_tissue_classes"
PRIORS = {"initialization": "PriorProbabilityImages", "prior_image": "prior%02d.nii", "prior_weighting": 0.25}


def read(files):
    return np.stack([read(file) for file in files]) if isinstance(files, list) else nb.load(files).get_fdata()


@pytest.fixture
def made(tmp_path, monkeypatch):
    """A scan, a mask and GM, WM and CSF priors in the current folder."""
    monkeypatch.chdir(tmp_path)
    made = phantom(shape=(32, 36, 30), spacing=1, noise=5)
    save(made.image, "scan.nii")
    save(made.mask, "mask.nii")
    for number, fraction in enumerate(made.fractions.data, 1):
        save(made.image.with_data(ndimage.gaussian_filter(fraction, 1) + 0.01), f"prior{number:02d}.nii")
    return made


def options(**changes):
    return {"intensity_images": "scan.nii", "mask_image": "mask.nii", **NIWORKFLOWS, **changes}


def posteriors(**changes):
    return read(Atropos(**options(**changes)).run().outputs.posteriors)


def agreement(maps, labels):
    return np.mean((maps.argmax(axis=0) + 1 == labels)[labels > 0])


@pytest.mark.parametrize(
    "changes", [{}, {"initialization": "Otsu"}, {"kmeans_init_centers": [900, 200, 600]}, {"num_threads": -1}]
)
def test_classes_follow_intensity_under_nipypes_names(made, changes):
    out = Atropos(**options(**changes)).run().outputs
    assert out.get() == {
        **ants.Atropos(**options(**changes))._list_outputs(),
        "warnings": [],
        "stamps": out.stamps,
    }
    maps = read(out.posteriors)
    np.testing.assert_allclose(maps.sum(axis=0), made.mask.data, atol=1e-5)
    assert np.array_equal(read(out.classified_image), (maps.argmax(axis=0) + 1) * made.mask.data)
    assert agreement(maps[[1, 2, 0]], made.labels.data) > 0.85


@pytest.mark.skipif(not find_spec("ants"), reason="needs antspyx")
@pytest.mark.parametrize(
    "changes",
    [
        {},
        NIWORKFLOWS,
        {"initialization": "Otsu", "number_of_tissue_classes": 4},
        {"mrf_smoothing_factor": 0.6, "n_iterations": 1},
        {"mrf_smoothing_factor": 0.2, "mrf_radius": [0, 0, 0]},
        {"n_iterations": 10, "convergence_threshold": 0.01},
        {"icm_use_synchronous_update": False},
        {"intensity_images": ["scan.nii", "t2.nii"]},
        PRIORS,
        {**PRIORS, "prior_weighting": 0.0},
        {**PRIORS, "prior_weighting": 0.5},
        {**PRIORS, "prior_probability_threshold": 0.2},
        {**PRIORS, "posterior_formulation": "Socrates", "use_mixture_model_proportions": False},
        {"initialization": "PriorLabelImage", "prior_image": "labels.nii", "prior_weighting": 0.25},
    ],
)
def test_real_atropos_agrees(made, changes, tmp_path):
    write_launchers(tmp_path / "bin")
    save(phantom("T2w", shape=(32, 36, 30), spacing=1, noise=2, seed=1).image, "t2.nii")
    save(made.labels.with_data(np.roll(made.labels.data, 1, axis=0) * made.mask.data), "labels.nii")
    least = {name: options()[name] for name in ("intensity_images", "mask_image", *REQUIRED)}
    inputs = {**least, "save_posteriors": True, **changes, "use_random_seed": False}
    program = ants.Atropos(**inputs, command=str(tmp_path / "bin/Atropos"))
    if "icm_use_synchronous_update" in changes:  # ANTs cannot parse Nipype's "--icm [0]".
        program.inputs.trait_set(icm_use_synchronous_update=Undefined, args="--icm 0")
    real = program.run().outputs
    labels, theirs = read(real.classified_image), read(real.posteriors)
    ours = read(Atropos(**inputs).run().outputs.posteriors)
    assert agreement(ours, labels) > 0.98
    assert np.abs(ours - theirs)[:, made.mask.data].mean() < 0.025


def test_priors_number_the_classes_and_split_one_tissue_in_two(made):
    maps = read([f"prior{n:02d}.nii" for n in (1, 2, 3)])
    left = np.indices(made.mask.data.shape)[0] < 16
    four = np.stack([maps[0] * left, maps[1], maps[2], maps[0] * ~left], axis=-1)
    nb.Nifti1Image(four, made.image.affine).to_filename("four.nii")
    found = posteriors(**{**PRIORS, "prior_image": "four.nii"}, number_of_tissue_classes=4)
    assert agreement(found, np.where((made.labels.data == 1) & ~left, 4, made.labels.data)) > 0.88
    assert found[0][~left].max() < 0.01  # ANTs raises a prior of 0 to 1e-10, whose fourth root is 0.003
    with pytest.raises(InputError, match="give 3 maps"):
        posteriors(**{**PRIORS, "prior_image": "four.nii"})


def test_a_few_labelled_voxels_are_kept_and_spread(made):
    seeds = made.labels.data * (np.indices(made.mask.data.shape)[2] % 5 == 0)
    save(made.labels.with_data(seeds), "seeds.nii")
    found = posteriors(initialization="PriorLabelImage", prior_image="seeds.nii", prior_weighting=0.5)
    assert agreement(found, seeds) > 0.999
    assert agreement(found, made.labels.data) > 0.88


@pytest.mark.parametrize(
    ("base", "change"),
    [
        ({}, {"mrf_smoothing_factor": 0.3}),
        ({}, {"mrf_radius": [0, 0, 0]}),
        ({}, {"n_iterations": 1}),
        (PRIORS, {"convergence_threshold": 0.99}),
        ({}, {"icm_use_synchronous_update": False}),
        ({"icm_use_synchronous_update": True}, {"maximum_number_of_icm_terations": 4}),
        ({"initialization": "Random", "use_random_seed": False}, {"use_random_seed": True}),
        (PRIORS, {"prior_weighting": 0.6}),
        (PRIORS, {"prior_probability_threshold": 0.6}),
        (PRIORS, {"posterior_formulation": "Socrates[0]"}),
        ({**PRIORS, "posterior_formulation": "Socrates"}, {"use_mixture_model_proportions": False}),
    ],
)
def test_an_option_takes_effect(made, base, change):
    before = posteriors(**base)
    assert np.array_equal(before, posteriors(**base, num_threads=2))
    assert np.abs(before - posteriors(**{**base, **change})).max() > 0.01


def test_a_second_channel_is_used(made):
    save(phantom("T2w", shape=(32, 36, 30), spacing=1, noise=2, seed=1).image, "t2.nii")
    one, two = posteriors(), posteriors(intensity_images=["scan.nii", "t2.nii"])
    assert np.abs(one - two).max() > 0.5
    assert agreement(two[[1, 2, 0]], made.labels.data) > 0.8


def test_a_changed_prior_is_not_answered_from_the_cache(made):
    inputs = Atropos(**options(**PRIORS)).inputs
    before = inputs.get_hashval()[1]
    save(made.bias, "prior02.nii")
    assert inputs.get_hashval()[1] != before
