from pathlib import Path

import nibabel as nb
import numpy as np
import pytest
from nipype import Function, Node, Workflow
from nipype.interfaces import fsl
from scipy import ndimage

from nipype_tissue.errors import InputError
from nipype_tissue.interfaces.compat import FAST
from nipype_tissue.workflows import init_segment_wf, run_workflow
from tests.moved_head import moved_head
from tests.phantoms import dice, phantom, save

EVERYTHING = dict.fromkeys(["segments", "probability_maps", "output_biasfield", "output_biascorrected"], True)
TO_BIDS = np.array([0, 3, 1, 2])


def read(files):
    return np.stack([read(file) for file in files]) if isinstance(files, list) else nb.load(files).get_fdata()


def brain(folder, contrast="T1w", **options):
    made = phantom(contrast, **options)
    return made, save(made.image.with_data(made.image.data * made.mask.data), folder / f"{contrast}.nii.gz")


def check_maps(out, mask, count):
    for labels, maps in (
        (out.tissue_class_map, out.probability_maps),
        (out.partial_volume_map, out.partial_volume_files),
    ):
        maps = read(maps).reshape(count, *mask.shape)
        assert maps.min() >= 0
        np.testing.assert_allclose(maps.sum(axis=0), mask, atol=1e-4)
        assert np.array_equal(read(labels), (maps.argmax(axis=0) + 1) * mask)
    segments = read(out.tissue_class_files).reshape(count, *mask.shape)
    assert np.array_equal(np.tensordot(np.arange(1, count + 1), segments, 1), read(out.tissue_class_map))


def test_every_file_has_nipypes_name_and_fasts_meaning(tmp_path):
    made, scan = brain(tmp_path, bias=30)
    mask = made.mask.data
    # What FAST's own window passes, all at its defaults.
    options = {"in_files": scan, "hyper": 0.1, "bias_iters": 4, "bias_lowpass": 20, **EVERYTHING}
    out = FAST(**options).run(cwd=tmp_path).outputs
    for name, expected in fsl.FAST(**options)._list_outputs().items():
        assert np.ravel(getattr(out, name)).tolist() == np.ravel(expected).tolist()
    check_maps(out, mask, 3)
    assert np.mean(TO_BIDS[read(out.tissue_class_map).astype(int)][mask] == made.labels.data[mask]) > 0.9
    fractions = read(out.partial_volume_files)
    assert np.sqrt(np.mean((fractions[[1, 2, 0]] - made.fractions.data)[:, mask] ** 2)) < 0.12
    np.testing.assert_allclose(read(out.restored_image) * read(out.bias_field), read(scan), rtol=1e-5)
    assert np.corrcoef(read(out.bias_field)[mask], made.bias.data[mask])[0, 1] > 0.95
    kinds = read(out.mixeltype)
    for kind, held in {0: [0], 1: [1], 2: [2], 3: [0, 1], 5: [1, 2]}.items():
        shares = fractions[:, mask & (kinds == kind)].mean(axis=1)
        assert shares[held].sum() > 0.85 and shares[held].min() > 0.2


def _to_bids(labels_file, maps):
    import nibabel as nb
    import numpy as np

    return np.array([0, 3, 1, 2])[np.asarray(nb.load(labels_file).dataobj)], [maps[1], maps[2], maps[0]]


def test_in_smripreps_place_it_gives_the_default_pipelines_tissues(tmp_path):
    scan, truth = moved_head(tmp_path, stripped=True, step=2)
    assert "nipype-tissue" in FAST().version
    fast = Node(FAST(segments=True, no_bias=True, probability_maps=True, bias_iters=0), name="fast", mem_gb=3)
    fast.inputs.in_files = scan
    to_bids = Node(Function(function=_to_bids, output_names=["dseg", "probseg"]), name="to_bids")
    workflow = Workflow("anat_fit_wf", base_dir=tmp_path / "work")
    workflow.connect(
        [(fast, to_bids, [("partial_volume_map", "labels_file"), ("partial_volume_files", "maps")])]
    )
    result = next(node for node in workflow.run().nodes if node.name == "to_bids").result.outputs
    assert [path.name for path in tmp_path.glob("*.nii*")] == ["sub-01_T1w.nii"]
    assert dice(result.dseg == 1, truth["gm"] > 0.5) > 0.8
    assert dice(result.dseg == 2, truth["wm"] > 0.5) > 0.85

    segment = init_segment_wf(parameters={"bias": False}, report=False)
    segment.inputs.inputnode.in_files = [scan]
    ours = run_workflow(segment, work_dir=tmp_path / "work", progress=False).outputs[
        "tissue_wf.partial_volume"
    ]
    np.testing.assert_allclose(read(result.probseg), read(ours["fraction_files"]), atol=1e-3)


def test_a_whole_head_is_stripped_and_the_priors_can_be_left_out(tmp_path, monkeypatch):
    _, truth = moved_head(tmp_path, step=2)
    monkeypatch.chdir(tmp_path)
    out = FAST(in_files="sub-01_T1w.nii", use_priors=False, img_type=2, no_pve=True).run().outputs
    assert dice(read(out.tissue_class_map) > 0, truth["brain_mask"] > 0.5) > 0.9
    assert dice(read(out.tissue_class_map) == 1, truth["wm"] > 0.5) > 0.8
    assert "whole head" in " ".join(out.warnings) and "stated to be T2w" in " ".join(out.warnings)
    assert not out.partial_volume_files and not list(tmp_path.glob("*_pve*"))


def test_two_channels_follow_the_first_ones_intensity_and_the_last_ones_name(tmp_path):
    made, t2w = brain(tmp_path, "T2w", seed=1)
    options = {"in_files": [t2w, brain(tmp_path)[1]], "img_type": 2, "output_type": "NIFTI_GZ", **EVERYTHING}
    out = FAST(**options).run(cwd=tmp_path).outputs
    expected = fsl.FAST(**options)._list_outputs()
    assert (out.bias_field, out.restored_image) == (expected["bias_field"], expected["restored_image"])
    assert dice(read(out.tissue_class_map) == 1, made.labels.data == 2) > 0.9
    assert "1 WM, 2 GM, 3 CSF" in " ".join(out.warnings)


@pytest.mark.parametrize(("contrast", "img_type"), [("T2w", 2), ("PDw", 3)])
def test_the_image_type_puts_csf_first(contrast, img_type, tmp_path, caplog):
    made, scan = brain(tmp_path, contrast, noise=1)
    out = FAST(in_files=scan, img_type=img_type, use_priors=False).run(cwd=tmp_path).outputs
    assert out.class_names == ["CSF", "GM", "WM"] and "pve_0 is CSF" in caplog.text
    labels = TO_BIDS[read(out.partial_volume_map).astype(int)]
    for label in 1, 2, 3:
        assert np.bincount(made.labels.data[labels == label]).argmax() == label


def test_the_ripples_of_a_spline_are_not_brain(tmp_path):
    scan, truth = moved_head(tmp_path, stripped=True, step=2)
    image = nb.load(scan)
    moved = ndimage.shift(image.get_fdata(dtype=np.float32), 0.4)
    nb.Nifti1Image(moved, image.affine).to_filename(tmp_path / "moved.nii")
    out = FAST(in_files=tmp_path / "moved.nii").run(cwd=tmp_path).outputs
    size = np.sum(truth["brain_mask"] > 0.5)
    assert np.sum(moved > 0) > 2 * size
    assert np.count_nonzero(read(out.tissue_class_map)) == pytest.approx(size, rel=0.06)
    assert "spline" in " ".join(out.warnings)


@pytest.mark.reference
def test_a_bold_reference_gets_a_plausible_bias_field(reference_data, tmp_path):
    scan = reference_data / "clinical/not_anatomical_boldref.nii.gz"
    fast = FAST(in_files=scan, out_basename=tmp_path / "x", no_pve=True, output_biascorrected=True)
    out = fast.run(cwd=tmp_path).outputs
    inside = read(out.tissue_class_map) > 0
    field = read(scan)[inside] / read(out.restored_image)[inside]
    assert 0.3 < np.quantile(field, 0.01) < np.quantile(field, 0.99) < 3


@pytest.mark.parametrize("count", [1, 2, 4])
def test_other_numbers_of_classes(count, tmp_path):
    made = phantom()
    mask, rng = made.mask.data, np.random.default_rng(0)
    truth = (np.indices(mask.shape)[1] // 4 % count + 1) * mask
    data = (100 * truth + rng.normal(0, 8, mask.shape)) * mask
    scan = save(made.image.with_data(data.astype(np.float32)), tmp_path / "layers.nii")
    base = tmp_path / "new folder" / "x"
    out = (
        FAST(in_files=scan, number_classes=count, out_basename=base, no_bias=True, **EVERYTHING)
        .run(cwd=tmp_path)
        .outputs
    )
    assert Path(out.tissue_class_map).parent == base.parent
    check_maps(out, mask, count)
    assert np.mean(read(out.partial_volume_map)[mask] == truth[mask]) > 0.995


def test_two_classes_are_fitted_after_the_bias_is_removed(tmp_path):
    scan, truth = moved_head(tmp_path, stripped=True, step=2, bias=1.0)
    out = FAST(in_files=scan, number_classes=2, **EVERYTHING).run(cwd=tmp_path).outputs
    white = truth["wm"] > 0.95
    before, after = (np.std(x[white]) / np.mean(x[white]) for x in (read(scan), read(out.restored_image)))
    assert after < 0.4 * before
    assert np.all(read(out.tissue_class_map)[white] == 2)


@pytest.mark.parametrize("count", [2, 3])
def test_hyper_smooths_and_no_bias_leaves_the_image_alone(count, tmp_path, caplog):
    scan, _ = moved_head(tmp_path, stripped=True, step=2)
    edges = []
    for hyper in 0.0, 1.0:
        fast = FAST(
            in_files=scan, number_classes=count, hyper=hyper, no_bias=True, verbose=True, **EVERYTHING
        )
        out = fast.run(cwd=tmp_path).outputs
        edges.append(np.count_nonzero(np.diff(read(out.tissue_class_map))))
    assert edges[1] < edges[0]
    assert np.array_equal(read(out.restored_image), read(scan))
    assert "class means" in caplog.text


def test_no_input_is_replaced_and_nothing_is_half_written(tmp_path):
    scan = Path(brain(tmp_path)[1]).rename(tmp_path / "x_restore.nii.gz")
    fast = FAST(
        in_files=scan, out_basename="x", number_classes=2, no_bias=True, output_type="NIFTI_GZ", **EVERYTHING
    )
    with pytest.raises(InputError, match="is an input"):
        fast.run(cwd=tmp_path)
    assert list(tmp_path.iterdir()) == [scan]


@pytest.mark.reference
def test_brainweb_is_segmented_better_than_by_fast(reference_data, tmp_path):
    scan, truth = (
        nb.load(reference_data / f"brainweb/{name}.nii.gz") for name in ("pn3rf20_T1w", "truth_dseg")
    )
    truth = truth.get_fdata()
    nb.Nifti1Image(np.float32(scan.get_fdata() * (truth > 0)), scan.affine).to_filename(
        tmp_path / "brain.nii"
    )
    out = FAST(in_files=tmp_path / "brain.nii").run(cwd=tmp_path).outputs
    for file in out.tissue_class_map, out.partial_volume_map:
        scores = [dice(TO_BIDS[read(file).astype(int)] == label, truth == label) for label in (1, 2, 3)]
        assert np.all(np.array(scores) > [0.959, 0.964, 0.963]), scores
        assert np.mean(scores) > 0.961  # FAST's
