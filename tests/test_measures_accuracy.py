"""Floors just under the figures of docs/methods/morphometry.md, on two of its scans."""

import pytest

from benchmarks.measures import Scans, nuclei_dice, parcel_dice, thickness_correlation

pytestmark = pytest.mark.reference


def test_deep_structures_agree_with_the_manual_labels(reference_data, tmp_path):
    assert nuclei_dice(Scans(reference_data, tmp_path), "1013").mean() > 0.85


def test_parcels_and_their_thickness_agree_with_freesurfer(reference_data, tmp_path):
    scans = Scans(reference_data, tmp_path)
    assert parcel_dice(scans, "bert") > 0.835
    assert thickness_correlation(scans) > 0.88
