"""Floors just under the figures of docs/benchmarks.md, on a few of its scans."""

import numpy as np
import pytest
from nibabel.processing import resample_from_to

from benchmarks.measures import MNI, Scans, nuclei_dice, parcel_dice, thickness_correlation
from nipype_tissue import segment

pytestmark = pytest.mark.reference


def test_deep_structures_agree_with_the_manual_labels(reference_data, tmp_path):
    assert nuclei_dice(Scans(reference_data, tmp_path), "1013").mean() > 0.85


def test_parcels_and_their_thickness_agree_with_freesurfer(reference_data, tmp_path):
    scans = Scans(reference_data, tmp_path)
    assert parcel_dice(scans, "bert") > 0.835
    assert thickness_correlation(scans) > 0.94


def test_the_template_keeps_its_deep_grey_matter_in_its_own_space(reference_data):
    scan = reference_data / "shippable/icbm2009c/mni2009c_1mm_T1w.nii.gz"
    result = segment(scan, regions=True, output_spaces=MNI, report=False)
    native, modulated = result.fractions["GM"], result.images[f"space-{MNI}_label-GM_desc-modulated_probseg"]
    modulated = resample_from_to(modulated, native, order=0).get_fdata()
    for numbers in (10, 49), (12, 51), (18, 54):
        inside = np.isin(result.regions["regions"].dataobj, numbers)
        ratio = modulated[inside].sum() / native.get_fdata()[inside].sum()
        assert ratio == pytest.approx(1, abs=0.05)
