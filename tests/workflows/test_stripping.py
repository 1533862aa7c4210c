import json

import nibabel as nb
import numpy as np
import pytest

from nipype_tissue.cli.main import main
from nipype_tissue.core.registration import resample
from nipype_tissue.core.volume import Volume
from nipype_tissue.io import read_map, read_scan
from nipype_tissue.workflows import init_strip_wf, run_workflow
from tests.heads import head, stripped_head
from tests.phantoms import dice, save


def run_strip(scan, out_dir, *options):
    assert main(["strip", scan, "-o", str(out_dir), "--threads", "1", *options]) == 0
    path = out_dir / "sub-01_desc-brain_mask.nii.gz"
    assert np.array_equal(nb.load(path).affine, nb.load(scan).affine)
    sidecar = json.loads((out_dir / "sub-01_desc-brain_mask.json").read_text())
    return read_map(path).data > 0, sidecar["Warnings"]


def test_strip_writes_the_mask_and_doubts_a_wrong_name(tmp_path):
    mask, warnings = run_strip(save(head(), tmp_path / "sub-01_T2w.nii"), tmp_path)
    assert dice(mask, stripped_head()[1]) > 0.99
    assert len(warnings) == 1
    assert "stated to be T2w" in warnings[0]


def test_a_stripped_scan_keeps_its_own_outline(tmp_path):
    scan = save(head().with_data(head().data * stripped_head()[1]), tmp_path / "sub-01_T1w.nii")
    mask, warnings = run_strip(scan, tmp_path)
    assert mask[read_scan(scan).data > 1].all()
    assert not mask[~stripped_head()[1]].any()
    assert warnings == []


def test_skipping_a_whole_head_is_doubted(tmp_path):
    mask, warnings = run_strip(save(head(), tmp_path / "sub-01_T1w.nii"), tmp_path, "--skull-strip", "skip")
    assert mask.sum() > 1.8 * stripped_head()[1].sum()
    assert ["whole head" in warning for warning in warnings] == [True]


def test_strip_by_morphology(tmp_path):
    mask, warnings = run_strip(
        save(head(), tmp_path / "sub-01_T1w.nii"), tmp_path, "--strategy", "morphology"
    )
    assert 0.94 < dice(mask, stripped_head()[1]) < 1
    assert warnings == []


@pytest.mark.parametrize("strategy", ["template", "morphology"])
def test_a_scan_with_no_head_is_refused_or_doubted(tmp_path, capsys, strategy):
    noise = Volume(np.random.default_rng(0).random((8, 9, 10), np.float32), np.eye(4))
    status = main(["strip", save(noise, tmp_path / "noise.nii"), "-o", str(tmp_path), "--strategy", strategy])
    said = capsys.readouterr().err
    assert (status == 2 and "no brain" in said) or (status == 0 and "failed" in said)


def test_a_given_mask_bypasses_stripping_and_still_gets_priors(tmp_path):
    given = stripped_head()[1]
    workflow = init_strip_wf(extra_maps=["2mm_T2w"])
    workflow.inputs.inputnode.in_file = save(head(), tmp_path / "head.nii")
    workflow.inputs.inputnode.mask_file = save(head().with_data(given), tmp_path / "mask.nii")
    outputs = run_workflow(workflow, work_dir=tmp_path / "work", progress=False).outputs
    assert outputs["skull_strip"]["mask_source"] == "given"
    assert np.array_equal(read_map(outputs["skull_strip"]["mask_file"]).data > 0, given)

    assert outputs["predict_anatomy"]["contrast"] == "T1w"
    template = outputs["warp_template"]
    gm, wm, csf, t2w = (
        resample(read_map(path), head().grid).data
        for path in template["prior_files"] + template["extra_files"]
    )
    brightness = [np.median(head().data[prior > 0.7]) for prior in (csf, gm, wm)]
    assert brightness[0] < 0.6 * brightness[1] < 0.55 * brightness[2]
    assert t2w[csf > 0.7].mean() > 1.3 * t2w[wm > 0.7].mean()
