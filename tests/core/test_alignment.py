import numpy as np
from scipy import ndimage

from nipype_tissue.core._alignment import align_channel
from nipype_tissue.data import template_path
from nipype_tissue.io.images import read_scan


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
