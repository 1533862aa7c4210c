import json

import nibabel as nb
import numpy as np
import pytest
from scipy import ndimage

from benchmarks import relaxometry as benchmark
from benchmarks._scores import load
from nipype_tissue.cli.main import main
from tests.phantoms import phantom, save
from tests.spin_echoes import TE, TR, spin_echo

DENSITIES, T1, T2 = np.array([860, 770, 1000]), np.array([0.83, 0.5, 2.57]), np.array([0.083, 0.07, 0.33])
SERIES = [0, 3, 5]


def write_series(folder, shift=0):
    """Three images with sidecars; the last one's head has moved by ``shift`` voxels."""
    paths = []
    for index in SERIES:
        made = phantom(spin_echo(DENSITIES, T1, T2, TR[index], TE[index]), noise=0.5, seed=index)
        data = np.roll(made.image.data, shift * (index == SERIES[-1]), axis=1)
        paths.append(save(made.image.with_data(data), folder / f"sub-01_acq-{index}_MESE.nii"))
        times = {"RepetitionTime": TR[index], "EchoTime": TE[index]}
        (folder / f"sub-01_acq-{index}_MESE.json").write_text(json.dumps(times))
    return paths, made


def run(paths, out, *options):
    assert main(["relaxometry", *paths, "-o", str(out), "--threads", "1", *options]) == 0
    return load(out / "sub-01_T2map.nii.gz"), json.loads((out / "sub-01_T2map.json").read_text())


def test_maps_are_in_seconds_and_a_still_series_is_left_alone(tmp_path):
    paths, made = write_series(tmp_path)
    t2, sidecar = run(paths, tmp_path / "out")
    assert (sidecar["Units"], sidecar["SourcesResampled"], sidecar["Warnings"]) == ("s", [False] * 3, [])
    for suffix, truth in ("T1map", T1), ("T2map", T2), ("PDmap", DENSITIES):
        image = nb.load(tmp_path / "out" / f"sub-01_{suffix}.nii.gz")
        np.testing.assert_allclose(image.affine, made.image.affine, atol=1e-4)
        medians = [np.median(image.get_fdata()[share > 0.999]) for share in made.fractions.data]
        np.testing.assert_allclose(medians, truth, rtol=0.01)
    assert not load(tmp_path / "out" / "sub-01_desc-failed_mask.nii.gz")[made.mask.data].any()
    assert np.array_equal(t2, run(paths, tmp_path / "plain", "--no-motion-correction")[0])


def test_motion_is_corrected(tmp_path):
    paths, made = write_series(tmp_path)
    options = "--mask", save(made.mask, tmp_path / "mask.nii")
    still = run(paths, tmp_path / "still", "--no-motion-correction", *options)[0]
    write_series(tmp_path, shift=2)
    corrected, sidecar = run(paths, tmp_path / "corrected", *options)
    moved = run(paths, tmp_path / "moved", "--no-motion-correction", *options)[0]
    inside = ndimage.binary_erosion(made.mask.data, iterations=2)
    after, before = (np.abs(np.log(t2[inside] / still[inside])).mean() for t2 in (corrected, moved))
    assert sidecar["SourcesResampled"] == [False, False, True]
    assert after < 0.1 * before
    assert not corrected[~made.mask.data].any()


def test_echoes_alone_give_t2_and_say_what_is_missing(tmp_path):
    paths, _ = write_series(tmp_path)
    _, sidecar = run(
        paths[1:], tmp_path / "out", "--tr", "3000", "--te", "10", "100", "--no-motion-correction"
    )
    assert "no T1 or proton-density map" in sidecar["Warnings"][0]
    assert [path.name for path in (tmp_path / "out").glob("*map.nii.gz")] == ["sub-01_T2map.nii.gz"]


def test_times_in_the_wrong_order_are_warned_of(tmp_path):
    paths, _ = write_series(tmp_path)
    _, sidecar = run(paths, tmp_path / "out", "--te", "10", "100", "10", "--no-motion-correction")
    assert "check the order of the times" in sidecar["Warnings"][0]


def test_a_series_that_determines_nothing_writes_nothing(tmp_path, capsys):
    paths, _ = write_series(tmp_path)
    assert main(["relaxometry", paths[0], paths[2], "-o", str(tmp_path / "out")]) == 2
    assert "cannot tell T1 from T2" in capsys.readouterr().err
    assert not list(tmp_path.glob("out/*"))


@pytest.mark.reference
def test_brainweb_maps_have_the_simulator_s_times_and_can_be_segmented(reference_data, tmp_path):
    maps = benchmark.fit_series(reference_data, tmp_path)
    white = benchmark.interior(load(reference_data / "brainweb/spin_echo/truth_dseg.nii.gz") == 2)
    assert np.median(load(maps["T1map"])[white]) == pytest.approx(0.5, rel=0.02)
    assert np.median(load(maps["T2map"])[white]) == pytest.approx(0.07, rel=0.02)
    found = benchmark.segment_maps(reference_data, [maps["T1map"], maps["T2map"]], tmp_path)
    assert np.greater(found, [0.85, 0.88, 0.72]).all()
