from pathlib import Path

import numpy as np
from nipype.interfaces.base import isdefined

from nipype_tissue.data import template_path
from nipype_tissue.interfaces import ApplyTransforms, Register
from nipype_tissue.io import read_map, read_transform
from tests.phantoms import dice, save
from tests.warps import mean_error, template, warped_head

TEMPLATE, MASK = (str(template_path(f"2mm_{name}")) for name in ("T1w", "brain_mask"))


def test_register_writes_only_the_transform_and_it_applies_both_ways(tmp_path):
    scan, truth = warped_head()
    fixed = save(scan, tmp_path / "fixed.nii")
    node = Register(fixed_file=fixed, moving_file=TEMPLATE, moving_mask_file=MASK, resolution=3)
    outputs = node.run(cwd=tmp_path).outputs
    assert mean_error(read_transform(outputs.transforms, scan.grid, template().grid), truth) < 1.2
    assert not outputs.failed
    assert not any(map(isdefined, (outputs.inverse_transforms, outputs.jacobian_file, outputs.warped_file)))

    options = {"transforms": outputs.transforms, "interpolation": "label"}
    there = ApplyTransforms(in_file=MASK, reference_file=fixed, **options).run(cwd=tmp_path).outputs.out_file
    there = Path(there).rename(tmp_path / "there.nii")
    back = ApplyTransforms(in_file=there, reference_file=MASK, invert=True, **options).run(cwd=tmp_path)
    assert dice(read_map(back.outputs.out_file).data > 0, template("brain_mask").data > 0) > 0.98


def test_a_failed_registration_is_reported(tmp_path):
    shuffled = template().with_data(np.random.default_rng(0).permutation(template().data, axis=1))
    node = Register(fixed_file=save(shuffled, tmp_path / "odd.nii"), moving_file=TEMPLATE, method="affine")
    outputs = node.run(cwd=tmp_path).outputs
    assert outputs.failed
    assert any("odd.nii has probably failed" in warning for warning in outputs.warnings)
