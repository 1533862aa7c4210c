"""The simulator's truth, on the smallest of the label maps, and our results on the most shrunken."""

import numpy as np
import pytest

from benchmarks._scores import dice
from nipype_tissue import segment
from training.simulator.head import Head
from training.simulator.scan import simulate

pytestmark = pytest.mark.reference


@pytest.fixture(scope="module")
def head(reference_data):
    return Head.from_file(reference_data / "label_maps/head-13_dseg.nii.gz")


def test_each_change_of_anatomy_has_its_size_and_keeps_the_skull(head):
    before = simulate(head, voxel_mm=4).volumes
    plexus = np.count_nonzero(head.where("choroid_plexus")) / 1000
    changes = [
        (head.with_less_gm(0.05), "GM", 0.95 * before["GM"]),
        (head.with_larger_ventricles(2), "ventricles", 2 * before["ventricles"] - plexus),
        (head.with_smaller_brain(0.1), "WM", 0.9 * before["WM"]),
        (head.with_lesions(12), "wm_lesions", 12),
    ]
    for changed, name, expected in changes:
        after = simulate(changed, voxel_mm=4).volumes
        assert after[name] == pytest.approx(expected, rel=0.015)
        assert after["tiv"] == pytest.approx(before["tiv"], rel=0.002)


def test_thick_slices_keep_the_volumes_and_the_contrast(head):
    scan = simulate(head, "T2w", voxel_mm=2, slice_mm=4.5, slice_axis=1, noise=0, bias=0)
    assert scan.image.header.get_zooms() == (2, 4.5, 2)
    for tissue, image in scan.fractions.items():
        assert image.get_fdata().sum() * 0.018 == pytest.approx(scan.volumes[tissue], rel=0.01)
    assert np.median(scan.image.get_fdata()[scan.fractions["WM"].get_fdata() > 0.999]) == pytest.approx(100)


@pytest.mark.parametrize(("contrast", "floor"), [("T2w", 0.87), ("FLAIR", 0.81)])
def test_wide_sulci_do_not_pass_for_cortex(reference_data, contrast, floor):
    head = Head.from_file(reference_data / "label_maps/head-05_dseg.nii.gz")
    scan = simulate(head, contrast, slice_mm=3, cortex_variation=0.25)
    result = segment(scan.image, contrast=contrast, report=False)
    assert not result.warnings
    assert dice(np.asarray(result.labels.dataobj) == 1, np.asarray(scan.labels.dataobj) == 1) > floor
