import nibabel as nb
import numpy as np
import pytest

from nipype_tissue.core.checks.quality import (
    bias_range,
    contrast_figures,
    cut_off_sides,
    plausibility_warnings,
    tissue_volumes,
)
from nipype_tissue.core.volume import Volume
from tests.phantoms import phantom


def warnings(gm, wm, csf, lesion=0, **options):
    volumes = {"GM": gm, "WM": wm, "CSF": csf, "lesion": lesion}
    return plausibility_warnings({**volumes, "total": sum(volumes.values())}, **options)


def brain_of(made):
    return made.mask.with_data(made.fractions.data[:2].sum(axis=0) > 0.5)


def test_volumes_count_the_mask_alone_and_a_lesion_apart():
    affine = np.diag([-10.0, 10, 20, 1])
    affine[0, 1] = 5  # a shear leaves a voxel at 2 mL
    mask = Volume(np.array([[[1, 1, 1, 0, 0]]], bool), affine)
    maps = {"GM": np.array([[[0.25, 1, 1, 1, np.nan]]]), "vessels": np.array([[[0.75, 0, 0, 0, 0]]])}
    assert tissue_volumes(maps, mask) == pytest.approx({"GM": 4.5, "vessels": 1.5, "total": 6})
    found = tissue_volumes(maps, mask, np.array([[[0, 0, 1, 1, 0]]], bool))
    assert found == pytest.approx({"GM": 2.5, "vessels": 1.5, "lesion": 4, "total": 8})


@pytest.mark.parametrize("noise", [3, 7])
def test_figures_recover_the_simulated_noise(noise):
    made = phantom(noise=noise, shape=(80, 96, 72))
    sd, gap = 10 * noise, 1000 - 740
    expected = {"snr": 1000 / sd, "cnr": gap / sd / np.sqrt(2), "cjv": 2 * sd / gap}
    found = contrast_figures(made.image.data, made.fractions.data, made.mask.data)
    assert found == pytest.approx(expected, rel=0.06)
    assert contrast_figures(made.image.data * 1e-6, made.fractions.data, made.mask.data) == pytest.approx(
        found, rel=1e-4
    )


def test_fractions_that_follow_the_noise_do_not_flatter_the_scan():
    made = phantom(noise=7, shape=(80, 96, 72))
    white = np.clip((made.image.data - 740) / 260, 0, 1)
    assert contrast_figures(made.image.data, [1 - white, white], made.mask.data)["snr"] < 1.06 * 1000 / 70


def test_undefined_figures_are_none():
    made = phantom(noise=0)
    assert contrast_figures(made.image.data, made.fractions.data, made.mask.data)["snr"] is None
    assert set(contrast_figures(made.image.data, 0 * made.fractions.data, made.mask.data).values()) == {None}


def test_bias_range_is_relative_and_inside_the_mask():
    field = np.append(np.linspace(4, 6, 101), 1000)
    assert bias_range(field, field < 10) == pytest.approx((0.804, 1.196))


@pytest.mark.parametrize(
    ("box", "sides"),
    [
        (np.s_[:, :, :], []),
        (np.s_[:, :, :33], ["top"]),
        (np.s_[:, :, 12:33], ["bottom", "top"]),
        (np.s_[12:, :42, :], ["left", "front"]),
    ],
)
def test_a_cut_is_named_by_the_head_whatever_the_axes_and_padding(box, sides):
    brain = brain_of(phantom()).crop(box)
    assert cut_off_sides(brain) == sides
    assert cut_off_sides(brain.crop(np.s_[::-1, :, ::-1])) == sides
    assert cut_off_sides(Volume(np.pad(brain.data.T, 3), brain.affine[:, [2, 1, 0, 3]])) == sides


@pytest.mark.parametrize("thickness", [None, 3, 5, 7])
def test_thick_slices_are_no_cut(thickness):
    assert cut_off_sides(brain_of(phantom(shape=(80, 96, 72), slice_thickness=thickness))) == []


def test_a_flat_but_whole_side_is_no_cut():
    x, y, z = np.ogrid[-70:72:2, -90:92:2, -70:72:2]
    brain = np.abs(x / 69.5) ** 4 + (y / 85) ** 2 + (z / 65) ** 2 < 1
    assert 4 * brain[1].sum() > 1100
    assert cut_off_sides(Volume(brain, np.diag([2.0, 2, 2, 1]))) == []


@pytest.mark.parametrize(
    "volumes",
    [(700, 500, 300), (690, 470, 15), (470, 350, 560), (900, 670, 370), (380, 290, 200, 250)],
    ids=["usual", "stripped tightly", "old", "large", "large lesion"],
)
def test_adults_pass(volumes):
    assert warnings(*volumes, cnr=[0.3, None, 3]) == []


@pytest.mark.parametrize(
    ("volumes", "options", "words"),
    [
        ((300, 200, 100), {}, "misses part"),
        ((1300, 900, 300), {}, "more than brain"),
        ((300, 900, 300), {}, "Grey matter is 25.0 %"),
        ((1100, 100, 300), {}, "Grey matter is 91.7 %"),
        ((500, 400, 900), {}, "CSF is 50.0 %"),
        ((700, 500, 0), {}, "CSF is 0.0 %"),
        ((300, 200, 100), {"cut_off": ["top"]}, "cuts the brain off at the top"),
        ((700, 500, 300), {"cnr": [0.6]}, "hardly be told apart"),
    ],
)
def test_each_doubt_is_one_warning(volumes, options, words):
    (warning,) = warnings(*volumes, **options)
    assert words in warning


@pytest.mark.reference
@pytest.mark.parametrize("pattern", ["brainweb/truth_dseg.nii.gz", "miccai2012/targets/*_dseg.nii.gz"])
def test_whole_reference_brains_raise_no_doubt(reference_data, pattern):
    paths = sorted(reference_data.glob(pattern))
    assert paths
    for path in paths:
        image = nb.load(path)
        labels = Volume(np.asarray(image.dataobj), image.affine)
        volumes = [np.count_nonzero(labels.data == label) * labels.grid.voxel_ml for label in (1, 2, 3)]
        cut_off = cut_off_sides(labels.with_data((labels.data == 1) | (labels.data == 2)))
        assert warnings(*volumes, cut_off=cut_off) == [], path.name
