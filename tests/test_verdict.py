"""The warnings that each reference scan should get. NIPYPE_TISSUE_ALL_SCANS=1 runs the whole table."""

import os
import shutil
from functools import cache
from pathlib import Path

import nibabel as nb
import numpy as np
import pytest
from scipy import ndimage

from nipype_tissue import segment
from training.simulator.head import Head
from training.simulator.scan import simulate

pytestmark = pytest.mark.reference
EVERYTHING = os.environ.get("NIPYPE_TISSUE_ALL_SCANS") == "1"
rarely = pytest.mark.skipif(not EVERYTHING, reason="NIPYPE_TISSUE_ALL_SCANS is not 1")

KINDS = {
    "not anatomical": "does not look like an anatomical scan",
    "weak": "is too weak",
    "left mass": "mL on the left",
    "right mass": "mL on the right",
    "midline mass": "mL across the midline",
    "cut off": "of the atlas's brain is missing",
}
TABLE = {
    "brainweb/pn*_T1w.nii.gz": [],
    "brainweb/spin_echo/TR*.nii.gz": [],
    "clinical/glioma_FLAIR.nii.gz": ["right mass"],
    "clinical/glioma_T1w.nii.gz": ["right mass"],
    "clinical/glioma_T2w.nii.gz": ["right mass"],
    "clinical/glioma_ce-gad_T1w.nii.gz": ["right mass", "weak"],
    "clinical/many_lesions_FLAIR.nii.gz": ["weak"],
    "clinical/many_lesions_other_person_T1w.nii.gz": [],
    "clinical/ms_FLAIR.nii.gz": [],
    "clinical/ms_T1w.nii.gz": [],
    "clinical/ms_T2w.nii.gz": [],
    "clinical/ms_earlier_cut_off_T1w.nii.gz": ["cut off"],
    "clinical/not_anatomical_boldref.nii.gz": ["not anatomical", "cut off"],
    "clinical/not_anatomical_dwi.nii.gz": ["not anatomical"],
    "clinical/not_anatomical_epi.nii.gz": ["not anatomical", "cut off"],
    "clinical/stroke_T2w.nii.gz": ["left mass"],
    "flair_lesions/sub-isbi*_FLAIR.nii.gz": [],
    "flair_lesions/sub-thick1_FLAIR.nii.gz": ["weak"],
    "formats/*_T1w.*": [],
    "freesurfer/*_T1w.nii.gz": [],
    "heads/*_T1w.nii.gz": [],
    "heads/multi_PDw.nii.gz": [],
    "heads/multi_T2w.nii.gz": ["cut off"],
    "ixi/*/*_T1w.nii.gz": [],
    "lesions/sub-07_T1w.nii.gz": [],
    "lesions/sub-07_T2w.nii.gz": ["weak"],
    "lesions/sub-07_FLAIR.nii.gz": [],
    "lesions/sub-19_T1w.nii.gz": ["weak"],
    "lesions/sub-19_T2w.nii.gz": ["weak"],
    "lesions/sub-19_FLAIR.nii.gz": ["weak"],
    "masses/striped_ce-gad_T1w.nii.gz": ["not anatomical", "left mass"],
    "miccai2012/*/*_T1w.nii.gz": [],
    "shippable/*/*_T[12]w.nii.gz": [],
}
TELLING = {
    "glioma_T2w",
    "glioma_FLAIR",
    "many_lesions_FLAIR",
    "ms_T1w",
    "ms_earlier_cut_off_T1w",
    "not_anatomical_dwi",
    "not_anatomical_epi",
    "sub-1119_T1w",
    "sub-IXI443_T1w",
}


def scans(pattern):
    folder = os.environ.get("NIPYPE_TISSUE_DATA")
    return sorted(Path(folder).absolute().glob(pattern)) if folder else []


def case(path, *values, usual=TELLING):
    name = path.name.split(".")[0]
    return pytest.param(path, *values, id=name, marks=() if name in usual else rarely)


def run(image, **options):
    result = segment(image, report=False, **options)
    return np.asarray(result.labels.dataobj), result.quality, result.warnings


run_once = cache(run)


def kinds(warnings):
    return {next((kind for kind, words in KINDS.items() if words in text), text) for text in warnings}


def dice(first, second, label):
    return (
        2 * np.sum((first == label) & (second == label)) / (np.sum(first == label) + np.sum(second == label))
    )


def test_each_row_names_a_scan(reference_data):
    assert [pattern for pattern in TABLE if not scans(pattern)] == []


@pytest.mark.parametrize(
    ("path", "expected"), [case(path, row) for pattern, row in TABLE.items() for path in scans(pattern)]
)
def test_each_scan_gets_its_warnings_and_no_others(path, expected):
    found = kinds(run_once(path)[2])
    if "not anatomical" in expected:
        found &= KINDS.keys()  # Its volumes may be implausible too.
    assert found == set(expected)


@pytest.mark.parametrize("wrong", [False, pytest.param(True, marks=rarely)], ids=["unnamed", "misnamed"])
@pytest.mark.parametrize(
    "path", [case(path, usual={"many_lesions_FLAIR"}) for path in scans("clinical/[gms]*")]
)
def test_the_name_does_not_decide(path, wrong, tmp_path):
    name = "series" if not wrong else "series_FLAIR" if "T1w" in path.name else "series_T1w"
    labels, quality, warnings = run(shutil.copy(path, tmp_path / f"{name}.nii.gz"))
    named, named_quality, _ = run_once(path)
    overlaps = [dice(labels, named, label) for label in (1, 2, 3)]
    assert min(overlaps) >= 0.97, overlaps
    assert any("is stated to be" in warning for warning in warnings) == wrong
    if not wrong:
        assert quality["channels"][0]["contrast"] == named_quality["channels"][0]["contrast"]


def test_a_stripped_brain_without_its_cerebellum(reference_data):
    scan, regions = (
        nb.load(reference_data / f"freesurfer/sub-bert_{name}.nii.gz").slicer[::2, ::2, ::2]
        for name in ("T1w", "regions")
    )
    hindbrain = ndimage.binary_dilation(np.isin(regions.dataobj, (7, 8, 15, 16, 46, 47)), iterations=2)
    _, quality, (warning,) = run(nb.Nifti1Image(scan.get_fdata() * ~hindbrain, scan.affine))
    assert "of the cerebellum" in warning
    assert 0.07 < quality["missing_share"] < 0.16


def test_zeros_in_a_stripped_brain_with_an_offset_are_not_its_csf(reference_data):
    scan, truth = (
        nb.load(reference_data / f"brainweb/{name}.nii.gz").slicer[::2, ::2, ::2]
        for name in ("pn3rf20_T1w", "truth_dseg")
    )
    values, truth = scan.get_fdata(), np.asarray(truth.dataobj)
    labels, _, warnings = run(
        nb.Nifti1Image((values + np.median(values[truth == 2])) * (truth > 0), scan.affine)
    )
    assert not labels[truth == 0].any()
    assert min(dice(labels, truth, label) for label in (1, 2, 3)) > 0.93
    assert warnings == []


GREY = (
    "cortex",
    "cerebellar_cortex",
    "hippocampus",
    "caudate",
    "putamen",
    "thalamus",
    "pallidum",
    "brainstem",
)


@pytest.fixture(scope="module")
def head(reference_data):
    return Head.from_file(reference_data / "label_maps/head-03_dseg.nii.gz")


def test_the_fit_falls_as_dice_does(head):
    fits, overlaps, found = [], [], []
    for grey, noise in (62, 0.03), (88, 0.03), (94, 0.05), (100, 0.03):
        scan = simulate(head, voxel_mm=2, noise=noise, means=dict.fromkeys(GREY, grey))
        labels, quality, warnings = run(scan.image)
        overlaps.append(np.mean([dice(labels, np.asarray(scan.labels.dataobj), label) for label in (1, 2)]))
        fits.append(quality["fit"])
        found.append(kinds(warnings))
    assert np.all(np.diff(overlaps) < 0), overlaps
    assert np.all(np.diff(fits) < -0.05), fits
    assert found == [set(), set(), {"weak"}, {"not anatomical"}]


def test_pet_is_not_anatomical(head):
    uptake = dict.fromkeys(("ventricles", "csf", "dura", "artery", "vein", "bone", "eye"), 3)
    uptake |= dict.fromkeys(("muscle", "fat", "mucosa", "skin", "marrow", "nerve", "choroid_plexus"), 14)
    uptake |= dict.fromkeys(GREY, 100) | {"white_matter": 28}
    scan = simulate(head, voxel_mm=2, noise=0.2, means=uptake).image
    blurred = nb.Nifti1Image(ndimage.gaussian_filter(scan.get_fdata(), 1.2), scan.affine)
    assert "not anatomical" in kinds(run(blurred)[2])


@rarely
@pytest.mark.parametrize("contrast", ["T1w", "T2w", "FLAIR"])
def test_confluent_lesions_and_large_ventricles_are_no_tumour(reference_data, contrast):
    old = Head.from_file(reference_data / "label_maps/head-08_dseg.nii.gz")
    scan = simulate(old.with_larger_ventricles(1.5).with_lesions(70), contrast, voxel_mm=1.5)
    assert run(scan.image)[1]["unexplained"] is None
