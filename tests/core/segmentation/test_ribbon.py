"""The ribbon's revision, on a slab of tissue beside a sulcus."""

import numpy as np
import pytest
from scipy import ndimage, special

from nipype_tissue.core.anatomy._ribbon import Ribbon
from nipype_tissue.core.segmentation._lattice import Lattice
from nipype_tissue.core.volume import Grid

MEANS = {"T1w": [60, 100, 15], "T2w": [130, 100, 300], "FLAIR": [125, 100, 0]}
GRID = Grid((6, 6, 24), np.eye(4))
DEPTH = np.broadcast_to(np.abs(np.arange(24) - 11.5) - 1, GRID.shape)  # The sulcus is two voxels wide.


def revised(contrast, sulcus=(0, 1.0), weight=1.0, trust=1.0):
    """The change of each class's evidence and of WM's share, where intensity cannot tell GM from WM."""
    lattice = Lattice(np.ones(GRID.shape, bool), GRID)
    wet = lattice.gather(DEPTH) < 0
    evidence, shares = (
        np.full((8, len(lattice)), -50, np.float32),
        np.full((3, len(lattice)), 0.5, np.float32),
    )
    evidence[2, ~wet] = evidence[4, ~wet] = evidence[sulcus[0], wet] = 0
    shares[0] = sulcus[1]
    before, ribbon = evidence.copy(), Ribbon(len(lattice), np.array(MEANS[contrast], float)[:, None])
    ribbon.observe(slice(None), evidence, shares, np.full(len(lattice), weight, np.float32))
    ribbon.revise(lattice, evidence, shares, trust, 0.05)
    return lattice.scatter(evidence - before), lattice.scatter(shares[1] - 0.5)


def test_the_odds_of_wm_rise_with_depth_and_keep_their_mean():
    change, share = revised("T1w")
    nearness = np.sqrt(ndimage.gaussian_filter((DEPTH < 0) * 1.0, np.hypot(1.35, 6**-0.5)))
    odds = 11 * (nearness[DEPTH > 0].mean() - nearness)
    np.testing.assert_allclose(change[4], odds, atol=0.35)
    np.testing.assert_allclose(change[[3, 5, 7]], np.multiply.outer([0.5, 1, 1], change[4]), atol=1e-4)
    np.testing.assert_allclose(share, 0.05 * change[4], atol=1e-5)
    assert not change[[0, 1, 2, 6]].any()


def test_on_t2w_a_cortex_of_the_usual_thickness_is_found_without_any_contrast():
    white = special.expit(revised("T2w")[0][4])
    assert white[(DEPTH > 0) & (DEPTH < 2)].max() < 0.3 and white[DEPTH > 3].min() > 0.6


def test_on_flair_what_is_no_darker_than_wm_is_no_sulcus():
    assert np.abs(revised("FLAIR", sulcus=(1, 0.2))[0]).max() < 0.01
    assert revised("FLAIR", sulcus=(1, 0.6))[0][4].min() < -3
    assert revised("T1w", sulcus=(1, 0.2))[0][4].min() < -2


@pytest.mark.parametrize("nothing", ["weight", "trust"])
def test_nothing_changes_away_from_the_cortex_or_without_trust_in_anatomy(nothing):
    change, share = revised("T2w", **{nothing: 0.0})
    assert not change.any() and not share.any()
