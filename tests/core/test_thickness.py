import numpy as np
import pytest
from scipy import ndimage

from benchmarks._cortex_phantoms import folds, shell
from nipype_tissue.core.morphometry.thickness import measure_thickness
from nipype_tissue.core.morphometry.thickness._surface import find_surface
from nipype_tissue.core.numerics.filters import gaussian
from nipype_tissue.core.numerics.nearest import nearest_points
from nipype_tissue.core.numerics.threads import use_threads


def assert_measures(result, thickness, tolerance=0.1):
    assert result.mean == pytest.approx(thickness, abs=tolerance)
    assert np.abs(result.map.data[result.map.data > 0] - thickness).mean() < tolerance


@pytest.mark.parametrize("thickness", [1.5, 2.3, 4])
def test_shells(thickness):
    cortex, white, _ = shell(thickness)
    result = measure_thickness(cortex, white)
    assert_measures(result, thickness, 0.05)
    assert np.array_equal(result.map.data > 0, cortex.data >= 0.5)


@pytest.mark.parametrize("thickness", [1.5, 2.7, 4])
@pytest.mark.parametrize("gap", [0, 0.4, 1.5])
def test_folds_with_buried_narrow_and_open_sulci(thickness, gap):
    cortex, white, inner = folds(thickness, gap)
    assert_measures(measure_thickness(cortex, white, inner), thickness)
    blurred = cortex.with_data(gaussian(cortex.data, 0.5)), gaussian(white, 0.5)
    assert_measures(measure_thickness(*blurred, inner), thickness)


def test_voxels_that_are_not_cubes():
    assert_measures(measure_thickness(*shell(2.5, (1.5, 0.8, 1))), 2.5)


def test_each_parcel_has_its_own_mean_at_any_thread_count():
    (thin, white, _), (thick, _, _) = shell(2), shell(3)
    left = np.indices(white.shape)[0] < 19
    cortex = thin.with_data(np.where(left, thin.data, thick.data))
    parcels = np.where(left, 1001, 2001)
    result = measure_thickness(cortex, white)
    assert result.by_region(parcels) == pytest.approx({1001: 2, 2001: 3}, abs=0.06)
    with use_threads(3):
        assert np.array_equal(measure_thickness(cortex, white).map.data, result.map.data)


def test_a_bright_vessel_on_the_cortex_is_no_white_matter():
    cortex, white, _ = shell(3)
    white[17:21, 17:21, 33:35] = 1
    assert measure_thickness(cortex, white).map.data[cortex.data > 0.5].min() > 2.8


def test_without_cortex_or_white_matter_there_is_no_mean():
    cortex, white, _ = shell(2)
    for result in measure_thickness(cortex, 0 * white), measure_thickness(cortex.with_data(0 * white), white):
        assert np.isnan(result.mean) and not result.map.data.any()


def test_the_points_of_the_surface_add_up_to_its_area():
    cortex, white, _ = shell(2, (1.2, 0.8, 1))
    areas = find_surface(white.astype(np.float32), cortex.spacing).areas
    assert areas.sum() == pytest.approx(4 * np.pi * 10.3**2, rel=0.06)


@pytest.mark.parametrize("seed", range(4))
def test_nearest_points_are_those_of_the_exact_distance_transform(seed):
    rng = np.random.default_rng(seed)
    shape, spacing = tuple(rng.integers(3, 24, 3)), rng.uniform(0.7, 2, 3)
    marked = rng.random(shape) < 0.01
    marked[0, 0, 0] = True
    voxels = np.flatnonzero(marked)
    nearest = nearest_points(shape, spacing, voxels, np.zeros((3, len(voxels))), 5)
    exact = ndimage.distance_transform_edt(~marked, spacing)
    offsets = np.array(np.unravel_index(voxels[nearest], shape)) - np.indices(shape)
    assert (nearest[exact <= 5] >= 0).all()
    np.testing.assert_allclose(
        np.linalg.norm(offsets.T * spacing, axis=-1).T[exact <= 5], exact[exact <= 5], atol=1e-4
    )
