"""No step of voxel size, stripping, background, offset or contrast makes a volume jump."""

import nibabel as nb
import numpy as np
import pytest

from benchmarks._rescans import resized, stripped
from benchmarks.steadiness import false_asymmetry, read_head
from nipype_tissue import segment

pytestmark = pytest.mark.reference


def volumes(image):
    result = segment(image, report=False)
    assert not [warning for warning in result.warnings if "background" not in warning]
    return np.array([result.volumes["GM"], result.volumes["WM"], result.measures["ventricles"]])


def assert_alike(found, percent):
    """``percent`` is for GM and WM. The ventricles are small, and may differ by twice as much."""
    ranges = 100 * np.ptp(found, axis=0) / np.mean(found, axis=0)
    assert np.all(ranges < np.multiply(percent, [1, 1, 2])), ranges


@pytest.fixture(scope="module")
def head(reference_data):
    return read_head(reference_data, "02")


@pytest.fixture(scope="module")
def raw(head):
    return volumes(head[0])


@pytest.fixture(scope="module")
def tight(head):
    return volumes(stripped(*head, 1.5))


def test_voxel_size(head, raw):
    found = [volumes(resized(head[0], mm)) for mm in (1.149, 1.151, 1.290, 1.291)]
    assert_alike(found[:2], 0.4)
    assert_alike(found[2:], 0.4)
    assert_alike([raw, *found], 1.5)


def test_stripping(head, raw, tight):
    assert_alike([raw, tight, *(volumes(stripped(*head, mm)) for mm in (2, 4))], 2)


def test_background(head, tight):
    assert_alike([tight, volumes(stripped(*head, 1.5, background=0.01))], 0.1)


def test_a_constant_added_to_a_stripped_brain(head, tight):
    brain = stripped(*head, 1.5)
    values = brain.get_fdata(dtype=np.float32)
    assert_alike([tight, volumes(nb.Nifti1Image((values + 50) * (values > 0), brain.affine))], 2)


def test_contrast(head, raw):
    values = head[0].get_fdata(dtype=np.float32)
    found = [volumes(nb.Nifti1Image(values**power, head[0].affine)) for power in (0.9, 1.1)]
    assert_alike([raw, *found], 2)
    assert_alike([raw, np.mean(found, axis=0)], 0.3)


def test_mirroring_swaps_the_deep_structures(head):
    assert false_asymmetry(head[0]) < 1
