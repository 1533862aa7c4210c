"""Each score against a plain statement of it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from scipy.spatial.distance import cdist

from nipype_tissue.core.metrics import scores as metrics
from nipype_tissue.core.volume import Volume

SHEARED = np.array([[0, 1.0, 0.2, 5], [-2, 0, 0, 1], [0, 0.1, 3, -9], [0, 0, 0, 1]])


def blobs(rng, values):
    return np.array(values)[
        ndimage.gaussian_filter(rng.random((len(values), 9, 10, 8)), (0, 2, 2, 2)).argmax(0)
    ]


@settings(max_examples=15, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 10**6), st.sampled_from([(0, 1, 2, 3), (0, 17, 2035), (-4, 0, 600_000_000), (1, 2)]))
def test_label_scores(seed, values):
    rng = np.random.default_rng(seed)
    reference, result = blobs(rng, values), blobs(rng, values)
    scores = metrics.compare_labels(Volume(reference, SHEARED), Volume(result, SHEARED))
    assert {row.label for row in scores} == {*reference.flat, *result.flat} - {0}
    for row in scores:
        a, b = reference == row.label, result == row.label
        assert row.dice == pytest.approx(2 * (a & b).sum() / (a.sum() + b.sum()))
        assert row.jaccard == pytest.approx((a & b).sum() / (a | b).sum())
        assert row.result_ml == pytest.approx(b.sum() * abs(np.linalg.det(SHEARED)) / 1000)
        if a.any() and b.any():
            gaps = cdist(*(np.argwhere(m & ~ndimage.binary_erosion(m)) @ SHEARED[:3, :3].T for m in (a, b)))
            ways = gaps.min(0), gaps.min(1)
            assert row.hausdorff95_mm == pytest.approx(max(np.percentile(way, 95) for way in ways))
            assert row.mean_surface_distance_mm == pytest.approx(np.concatenate(ways).mean())
            assert row.volume_error_percent == pytest.approx(100 * (b.sum() / a.sum() - 1))
    confusion = metrics.confusion_matrix(reference, result)
    expected = [
        [np.sum((reference == i) & (result == j)) for j in confusion.labels] for i in confusion.labels
    ]
    assert confusion.counts.tolist() == expected


def test_absent_labels():
    full, empty = Volume(np.ones((3, 3, 3), int), np.eye(4)), Volume(np.zeros((3, 3, 3), int), np.eye(4))
    (missed,), (invented,) = metrics.compare_labels(full, empty), metrics.compare_labels(empty, full)
    assert (missed.dice, missed.volume_error_percent, invented.dice) == (0, -100, 0)
    assert np.isnan([missed.hausdorff95_mm, invented.volume_error_percent]).all()
    assert metrics.compare_labels(empty, empty) == []
    with pytest.raises(ValueError, match="different grids"):
        metrics.compare_labels(full, Volume(full.data, SHEARED))


def test_five_class_scores_give_the_papers_table_iii_from_its_table_i():
    """GPV-HMRF in Bach Cuadra et al. (2005); columns are the reference."""
    table = [
        [90.5, 10.8, 0.1, 0.0, 0.0],
        [9.1, 57.2, 4.7, 0.1, 0.2],
        [0.3, 31.9, 84.4, 18.8, 0.3],
        [0.0, 0.1, 10.8, 66.3, 10.6],
        [0.0, 0.0, 0.0, 14.8, 88.9],
    ]
    counts = np.rint(np.multiply(table, [128, 180, 260, 200, 230])).astype(int)
    result, reference = (np.repeat(index.ravel() + 1, counts.ravel()) for index in np.indices((5, 5)))
    expected = {"PerGood": 77.7, "PerHalf+": 9.42, "PerHalf-": 12.69, "PerFault": 0.20}
    assert metrics.five_class_scores(reference, result) == pytest.approx(expected, abs=0.15)


def test_an_unlabelled_voxel_is_a_fault_and_background_is_not_counted():
    scores = metrics.five_class_scores(np.array([0, 1, 1], np.uint8), np.array([3, 0, 2], np.uint8))
    assert scores == {"PerGood": 0, "PerHalf+": 0, "PerHalf-": 50, "PerFault": 50}


def test_fractions():
    true = np.zeros((2, 4, 5, 5), np.float32)
    true[:, :2] = 0.5
    found = true * np.array([1.2, 1], np.float32)[:, None, None, None]
    scores = metrics.compare_fractions(Volume(true, np.eye(4)), Volume(found, np.eye(4)))
    assert scores.rmse == pytest.approx(0.1 / 2**0.5)
    assert [*scores.map_rmse, *scores.volume_error_percent] == pytest.approx([0.1, 0, 20, 0], abs=1e-5)
    everywhere = metrics.compare_fractions(
        Volume(true, np.eye(4)), Volume(found, np.eye(4)), np.ones((4, 5, 5))
    )
    assert everywhere.rmse == pytest.approx(0.05)


def test_histograms_ignore_where_the_voxels_lie():
    reference, image = np.array([1, 1, 2, 2]), np.array([10, 50, 50, 90.0])
    assert metrics.histogram_errors(reference, np.array([1, 2, 1, 2]), image) == {1: 0, 2: 0}
    assert metrics.histogram_errors(reference, np.array([1, 2, 2, 2]), image) == {1: 50, 2: 50}
