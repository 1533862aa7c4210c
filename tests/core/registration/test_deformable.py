from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from nipype_tissue.core.numerics.threads import use_threads
from nipype_tissue.core.registration import Transform, register, resample
from nipype_tissue.errors import InputError
from tests.phantoms import dice
from tests.warps import mean_error, pose, template, warped_head


def world(grid):
    return np.moveaxis(np.indices(grid.shape), 0, -1) @ grid.affine[:3, :3].T + grid.affine[:3, 3]


@pytest.mark.parametrize(
    ("method", "limit"),
    [("local-correlation", 1.0), ("thirion", 2.0), ("symmetric", 2.0), ("diffeomorphic", 2.0), ("syn", 2.5)],
)
def test_each_method_recovers_a_known_warp_without_folding(method, limit):
    scan, truth = warped_head()
    start = replace(truth, field=None)
    found = register(scan, template(), method=method, resolution=4 if method == "syn" else 3, initial=start)
    assert mean_error(start, truth) > 4
    assert mean_error(found, truth) < limit
    assert found.jacobian().data.min() > 0


def test_bias_and_another_contrast_do_no_harm():
    scan, truth = warped_head()
    scan = scan.with_data(scan.data**1.6 * np.geomspace(1, 6, scan.grid.shape[1])[:, None])
    assert mean_error(register(scan, template(), resolution=3), truth) < 1.2


def test_any_thread_count_gives_the_same_bits():
    results = []
    for count in (1, 3):
        with use_threads(count):
            results.append(register(warped_head()[0], template(), resolution=4))
    np.testing.assert_array_equal(results[0].affine, results[1].affine)
    np.testing.assert_array_equal(results[0].field.data, results[1].field.data)


def test_very_large_ventricles_are_opened():
    head = template()
    deep = ndimage.binary_erosion(template("brain_mask").data, iterations=12)
    ventricles = head.with_data(deep & (template("csf").data > template("csf").data.max() / 2))
    offsets = world(head.grid) - (0, -15, 16)
    pull = -0.7 * offsets * np.exp(-0.5 * ((offsets / (28, 45, 24)) ** 2).sum(axis=-1, keepdims=True))
    truth = Transform(head.grid, head.grid, np.eye(4), head.with_data(np.moveaxis(pull, -1, 0)))
    found = register(resample(head, head.grid, truth), head, resolution=2, initial=replace(truth, field=None))
    large, opened = (resample(ventricles, head.grid, warp).data > 0.5 for warp in (truth, found))
    assert large.sum() > 2 * ventricles.data.sum()
    assert dice(large, opened) > 0.85


def test_a_masked_lesion_does_not_pull_the_warp():
    head = template()
    distance = np.linalg.norm(world(head.grid) - (22, -10, 22), axis=-1)
    scan, same = head.with_data(head.data * (distance > 18)), Transform(head.grid, head.grid, np.eye(4))
    pulled, spared = (
        mean_error(
            register(scan, head, resolution=3, lesion_mask=mask, initial=same),
            same,
            world(head.grid)[distance < 25],
        )
        for mask in (None, head.with_data(distance <= 18))
    )
    assert spared < pulled / 3


def test_a_start_that_misses_the_head_is_refused():
    head = template()
    with pytest.raises(InputError, match="do not overlap"):
        register(head, head, initial=Transform(head.grid, head.grid, pose(shift=(900, 0, 0))))
