import pytest

from benchmarks.masks import cases, score
from nipype_tissue.core.stripping import is_stripped
from nipype_tissue.io import read_scan

pytestmark = pytest.mark.reference

FLOORS = {
    "BrainWeb pn3rf20": (0.968, 0.973),
    "BrainWeb T2w, 5 mm": (0.95, 0.98),
    "BrainWeb PDw, 5 mm": (0.96, 0.965),
    **{f"IXI{number}": (0.955, 0.976) for number in (206, 252, 257, 274, 334, 335, 383, 443)},
}


@pytest.mark.parametrize("name", FLOORS)
def test_masks_match_their_references(reference_data, name):
    dice, kept, _ = score(*cases(reference_data)[name])
    assert dice > FLOORS[name][0]
    assert kept > FLOORS[name][1]


def test_only_stripped_scans_are_taken_for_stripped(reference_data):
    scans = [*reference_data.glob("heads/*w.nii.gz"), *reference_data.glob("formats/*")]
    assert [s.name for s in scans if is_stripped(read_scan(s))] == ["stripped_large_ventricles_T1w.mgz"]
    assert is_stripped(read_scan(reference_data / "miccai2012/targets/sub-1003_T1w.nii.gz"))
