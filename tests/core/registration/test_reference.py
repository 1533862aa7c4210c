import pytest

from benchmarks._scores import dice
from benchmarks.registration import score_pair
from nipype_tissue.core.registration import register, resample
from nipype_tissue.io import read_labels, read_scan


@pytest.mark.reference
@pytest.mark.parametrize(("pair", "floor"), [("1000:1013", 0.665), ("1007:1014", 0.678)])
def test_structures_overlap_without_folding(reference_data, pair, floor):
    score = score_pair(reference_data, pair)
    assert score.dice > floor
    assert score.least_jacobian > 0


@pytest.mark.reference
@pytest.mark.parametrize("brain_is_fixed", [True, False])
def test_a_stripped_brain_meets_the_brain_of_a_whole_head(reference_data, brain_is_fixed):
    """This brain's outline fits this scalp better than the cortex under it."""
    paths = "miccai2012/targets/sub-1023_{}.nii.gz", "freesurfer/sub-lowcontrast_{}.nii.gz"
    scans = [read_scan(reference_data / path.format("T1w")) for path in paths]
    own, other = (
        read_labels(reference_data / path.format(name))
        for path, name in zip(paths, ("dseg", "regions"), strict=True)
    )
    transform = register(*scans) if brain_is_fixed else register(*scans[::-1]).inverse()
    found = resample(other, own.grid, transform, interpolation="nearest").data
    assert dice(found > 0, own.data > 0) > 0.89
