import numpy as np
import pytest
from scipy import ndimage

from nipype_tissue.core.registration.channels import align_channel
from nipype_tissue.data import template_path
from nipype_tissue.io.images.scans import read_scan
from tests.heads import head


def heads():
    return (read_scan(template_path(f"2mm_{contrast}")) for contrast in ("T1w", "T2w"))


def test_a_channel_that_did_not_move_is_not_blurred():
    t1w, t2w = heads()
    channel = align_channel(t1w, t2w)
    assert channel.data is t2w.data
    assert not channel.moved and not channel.failed


def test_motion_on_the_same_grid_is_undone():
    t1w, t2w = heads()
    channel = align_channel(t1w, t2w.with_data(np.roll(t2w.data, 2, axis=1)))
    assert channel.moved
    assert np.corrcoef(channel.data[:, 5:-5].ravel(), t2w.data[:, 5:-5].ravel())[0, 1] > 0.99


def test_a_slab_is_zero_beyond_its_end_and_does_not_fade():
    t1w, t2w = heads()
    channel = align_channel(t1w, t2w.crop(np.s_[20:61:2, :, :]))
    assert not channel.data[63:].any()
    brain = np.s_[35:75, 35:62]
    last = max(i for i in range(len(channel.data)) if channel.data[i][brain].all())
    assert channel.data[last][brain].mean() > 0.9 * t2w.data[last][brain].mean()


def test_an_unrelated_image_is_reported():
    t1w, _ = heads()
    blobs = ndimage.gaussian_filter(np.random.default_rng(0).random(t1w.data.shape, np.float32), 1)
    assert align_channel(t1w, t1w.with_data(blobs - blobs.min())).failed


def test_another_head_of_the_same_shape_is_reported():
    """The template's outline and ventricles fit the demo head; its folds do not."""
    _, t2w = heads()
    assert align_channel(head(), t2w).failed


@pytest.mark.reference
@pytest.mark.parametrize(
    ("first", "other", "same"),
    [
        ("heads/multi_T1w", "heads/multi_PDw", True),
        ("clinical/ms_FLAIR", "clinical/ms_T2w", True),
        ("ixi/targets/sub-IXI443_T1w", "heads/multi_T2w", False),
        ("lesions/sub-07_T1w", "lesions/sub-19_T1w", False),
    ],
)
def test_real_pairs_are_told_from_two_people(reference_data, first, other, same):
    scans = (read_scan(reference_data / f"{name}.nii.gz") for name in (first, other))
    assert align_channel(*scans).failed != same
