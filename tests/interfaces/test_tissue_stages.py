"""The classification stages on their own, as nodes of someone else's pipeline."""

import nibabel as nb
import numpy as np
import pytest

from nipype_tissue.errors import InputError
from nipype_tissue.interfaces import Denoise, InitialiseTissues, PartialVolume, SegmentTissues
from tests.phantoms import dice, phantom, save


@pytest.fixture
def made(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return phantom()


@pytest.mark.parametrize("parameters", [{}, {"iterations": 0}, {"sampling_mm": 0, "bias": False}])
def test_the_stages_chain_with_no_priors(made, tmp_path, parameters):
    brain = {
        "in_files": save(made.image, tmp_path / "a.nii"),
        "mask_file": save(made.mask, tmp_path / "m.nii"),
    }
    start = InitialiseTissues(**brain).run().outputs.labels_file
    fit = SegmentTissues(**brain, labels_file=start, parameters=parameters).run().outputs.fit_file
    labels = nb.load(PartialVolume(fit_file=fit, reference_file=start).run().outputs.labels_file).get_fdata()
    assert dice(labels == 2, made.labels.data == 2) > 0.88


def test_channels_that_share_no_brain_are_refused(made, tmp_path):
    lower = np.indices(made.mask.data.shape)[2] < 22
    files = [
        save(made.image.with_data(made.image.data * half), tmp_path / f"{n}.nii")
        for n, half in enumerate((lower, ~lower))
    ]
    with pytest.raises(InputError, match=r"0\.nii and 1\.nii share almost none"):
        Denoise(in_files=files, mask_file=save(made.mask, tmp_path / "m.nii")).run()


def test_a_mask_of_a_few_voxels_is_refused(made, tmp_path):
    speck = np.zeros_like(made.mask.data)
    speck[24:27, 28:31, 22:25] = True
    mask = save(made.mask.with_data(speck), tmp_path / "m.nii")
    with pytest.raises(InputError, match="only 27 voxels"):
        InitialiseTissues(in_files=save(made.image, tmp_path / "a.nii"), mask_file=mask).run()


def test_another_file_is_not_taken_for_a_fit(made, tmp_path):
    scan = save(made.image, tmp_path / "a.nii")
    with pytest.raises(InputError, match=r"a\.nii is not a whole tissue fit"):
        PartialVolume(fit_file=scan, reference_file=scan).run()
