import numpy as np
import pytest

from nipype_tissue.core.morphometry.regions import REGIONS, atlas_fit, label_regions, label_with_atlas
from nipype_tissue.core.morphometry.regions._claims import CLAIMS, OUTSIDE
from nipype_tissue.core.numerics.threads import use_threads
from nipype_tissue.core.registration import Transform, resample
from nipype_tissue.core.volume import Volume, to_world
from nipype_tissue.io.atlases.structures import read_structure_atlas, read_template_tissues
from nipype_tissue.io.atlases.template import read_template
from tests.warps import pose

ATLAS, TISSUES, TEMPLATE = read_structure_atlas(), read_template_tissues(), read_template()
STILL = Transform(TEMPLATE.brain.grid, TISSUES.grid, np.eye(4))


@pytest.fixture(scope="module")
def fractions():
    """The template's own brain, at 2 mm."""
    image = resample(TISSUES, TEMPLATE.brain.grid).data
    white, fluid = np.clip(2 * image - 1, 0, 1), np.clip(1 - 2 * image, 0, 1)
    return TEMPLATE.brain.with_data(np.stack([1 - white - fluid, white, fluid]) * (TEMPLATE.brain.data > 0.5))


@pytest.fixture(scope="module")
def regions(fractions):
    return label_regions(fractions, ATLAS, STILL)


def test_volumes_add_up_to_the_tissues(fractions, regions):
    grey, white, fluid = fractions.data.sum(axis=(1, 2, 3), dtype=float) * fractions.grid.voxel_ml
    assert sum(regions.volumes.values()) == pytest.approx(grey + white + fluid, rel=1e-5)
    fluids = sum(regions.volumes[number] for number in (4, 5, 14, 15, 24, 43, 44))
    assert fluids == pytest.approx(fluid, rel=0.05)
    cortex = sum(volume for number, volume in regions.volumes.items() if number > 1000)
    assert regions.cortex.sum() * fractions.grid.voxel_ml == pytest.approx(cortex, rel=1e-4)
    assert np.array_equal(regions.labels.data > 0, fractions.data.any(axis=0))


def test_every_region_is_found_on_its_own_side(regions):
    assert sum(number > 1000 for number in REGIONS) == 68
    for number, region in REGIONS.items():
        assert regions.volumes[number] > 0.05, region.name
        if region.name.startswith(("Left", "Right", "ctx")):
            x = to_world(regions.labels.affine, np.argwhere(regions.labels.data == number))[:, 0]
            assert (x.mean() < 0) == region.name.startswith(("Left", "ctx-lh")), region.name


def test_borders_follow_the_scan(fractions, regions):
    shrunken = fractions.data.copy()
    hippocampus = regions.labels.data == 17
    shrunken[2, hippocampus] += 0.3 * shrunken[0, hippocampus]
    shrunken[0, hippocampus] *= 0.7
    with use_threads(2):
        after = label_regions(fractions.with_data(shrunken), ATLAS, STILL).volumes
    assert 0.7 < after[17] / regions.volumes[17] < 0.85
    assert after[53] == regions.volumes[53]


def test_a_nucleus_has_the_share_that_priors_and_claims_give(fractions, regions):
    from scipy import ndimage

    def prior(number):
        data = ndimage.gaussian_filter(np.pad(ATLAS.priors[number].data / 255, 4), 1.1, truncate=3)
        affine = ATLAS.priors[number].affine.copy()
        affine[:3, 3] = to_world(affine, np.full(3, -4))
        return resample(Volume(data, affine), fractions.grid).data

    priors = {number: prior(number) for number in CLAIMS}
    near = priors[12] > 0
    bids = {number: np.outer(CLAIMS[number].weights, p[near]) for number, p in priors.items()}
    total = sum(bids.values()) + np.outer(OUTSIDE.weights, (1 - sum(priors.values())[near]).clip(0)) + 1e-3
    plain = (fractions.data[:, near] * bids[12] / total).sum() * fractions.grid.voxel_ml
    assert regions.volumes[12] == pytest.approx(plain, rel=0.002)


def test_an_atlas_of_ones_own_follows_the_scans_tissues(fractions, regions):
    chosen = {1028: 7, 41: -2, 4: 70000}
    atlas = regions.labels.with_data(sum((regions.labels.data == k) * np.int32(v) for k, v in chosen.items()))
    # With the brain 2 mm off, a plain warp would fill these regions with the wrong tissues.
    found = label_with_atlas(
        fractions, atlas, TISSUES, Transform(STILL.fixed, STILL.moving, pose(shift=(0, 0, 2)))
    )
    assert set(found.volumes) == set(chosen.values())
    for tissue, (ours, theirs) in enumerate(chosen.items()):
        held = fractions.data[tissue][regions.labels.data == ours].sum() * fractions.grid.voxel_ml
        assert 0.9 * held < found.volumes[theirs] < 1.15 * regions.volumes[ours]
        assert fractions.data[tissue][found.labels.data == theirs].min() > 0.33


def test_the_fit_of_an_atlas(regions):
    def fit(matrix, least=0):
        return atlas_fit(
            Volume(regions.labels.data > least, matrix @ regions.labels.affine),
            TEMPLATE.brain,
            [ATLAS.priors[3], ATLAS.priors[42]],
        )

    assert fit(np.eye(4)).outside < 0.01 and fit(np.eye(4)).missed < 0.01
    assert fit(np.eye(4), least=40).missed < 0.01
    assert fit(pose(shift=(0, 20, 0))).outside > 0.1
    assert fit(np.diag([0.87, 0.87, 0.87, 1])).missed > 0.15
