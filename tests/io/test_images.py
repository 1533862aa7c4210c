"""However a file stores a scan, the same voxels come out, and results go back as the file lay."""

import gzip
import itertools
import shutil
import warnings

import nibabel as nb
import numpy as np
import pytest
from scipy import ndimage

from nipype_tissue.core.numerics.threads import map_threads, use_threads
from nipype_tissue.core.volume import Volume
from nipype_tissue.errors import InputError
from nipype_tissue.io import read_labels, read_map, read_mask, read_scan, write_image, write_volume
from nipype_tissue.io.files.names import image_stem, name_contrast, output_stem

SHAPE = (30, 36, 28)
AFFINE = nb.affines.from_matvec(np.diag([5.0, 5.5, 6.0]), [-70, -100, -60])
RADIUS = np.linalg.norm(np.moveaxis(np.indices(SHAPE), 0, -1) / SHAPE * 2 - [1.02, 0.97, 0.95], axis=-1)
BRAIN = RADIUS < 0.7
_TISSUE = np.select([RADIUS < 0.45, RADIUS < 0.62, BRAIN, RADIUS < 0.85], [150, 100, 25, 60])
_NOISE = np.random.default_rng(0).normal(0, 5, (2, *SHAPE))
HEAD = np.rint(np.hypot(_TISSUE + _NOISE[0], _NOISE[1])).astype(np.float32)


def save(path, data=HEAD, affine=AFFINE, kind=nb.Nifti1Image):
    kind(data, affine).to_filename(path)
    return path


@pytest.fixture
def clean(tmp_path):
    return read_scan(save(tmp_path / "clean.nii"))


def assert_same(scan, clean, atol=0):
    assert scan.grid.matches(clean.grid)
    np.testing.assert_allclose(scan.data, clean.data, atol=atol, rtol=0)
    assert (scan.data.dtype, scan.data.flags.c_contiguous, scan.data.flags.writeable) == ("f4", True, True)
    assert scan.warnings == []


def test_axes_run_superior_anterior_right(clean):
    assert nb.aff2axcodes(clean.affine) == ("S", "A", "R")
    np.testing.assert_array_equal(clean.data, HEAD.T)
    np.testing.assert_allclose(clean.affine @ [1, 2, 3, 1], AFFINE @ [3, 2, 1, 1])


def test_all_48_orientations_read_alike_and_are_written_back(tmp_path, clean):
    for order, flips in itertools.product(
        itertools.permutations(range(3)), itertools.product([1, -1], repeat=3)
    ):
        turned = nb.Nifti1Image(HEAD, AFFINE).as_reoriented(np.column_stack([order, flips]))
        turned.to_filename(tmp_path / "in.nii")
        scan = read_scan(tmp_path / "in.nii")
        assert_same(scan, clean)
        written = nb.load(write_image(tmp_path / "out.nii", np.stack([scan.data, -scan.data]), scan))
        np.testing.assert_array_equal(written.affine, turned.affine)
        np.testing.assert_array_equal(written.dataobj[..., 1], -turned.get_fdata())
        assert_same(read_scan(write_volume(tmp_path / "v.nii", Volume(turned.dataobj, turned.affine))), clean)


@pytest.mark.parametrize("form", ["qform", "sform"])
@pytest.mark.parametrize(("unit", "size"), [("mm", 1), ("meter", 1000), ("micron", 0.001), ("unknown", 1)])
def test_one_form_in_any_unit(tmp_path, clean, form, unit, size):
    image = nb.Nifti1Image(HEAD, None)
    getattr(image.header, f"set_{form}")(np.diag([1 / size] * 3 + [1]) @ AFFINE, 1)
    image.header.set_zooms(nb.affines.voxel_sizes(AFFINE) / size)
    image.header.set_xyzt_units(unit)
    image.to_filename(tmp_path / "in.nii")
    scan = read_scan(tmp_path / "in.nii")
    assert_same(scan, clean)
    written = nb.load(write_image(tmp_path / "out.nii.gz", scan.data, scan)).header
    for field in "qform_code", "sform_code", "srow_x", "qoffset_y", "xyzt_units", "pixdim":
        np.testing.assert_array_equal(written[field], image.header[field])


def test_oblique_and_sheared(tmp_path):
    affine = nb.affines.from_matvec(nb.eulerangles.euler2mat(0.3, 0.2, -0.4), [200, 0, 0]) @ AFFINE
    affine[0, 1] += 0.3
    image = nb.Nifti1Image(HEAD, affine)
    image.header.set_qform(affine, 1)
    image.to_filename(tmp_path / "in.nii")
    scan = read_scan(tmp_path / "in.nii")
    np.testing.assert_allclose(scan.affine[:, [2, 1, 0, 3]], affine, atol=1e-4)
    assert scan.warnings == []
    assert read_map(write_volume(tmp_path / "out.nii", scan)).grid.matches(scan.grid)


@pytest.mark.parametrize("dtype", ["u1", "<i2", ">i2", "<u2", ">f4", "<f8"])
def test_data_types(tmp_path, clean, dtype):
    header = nb.Nifti1Header(endianness=dtype[0] if dtype[0] == ">" else "<")
    header.set_data_dtype(dtype)
    nb.Nifti1Image(HEAD.astype(dtype), AFFINE, header).to_filename(tmp_path / "in.nii.gz")
    assert_same(read_scan(tmp_path / "in.nii.gz"), clean)


def test_slope_and_intercept(tmp_path, clean):
    image = nb.Nifti1Image((HEAD * 4 - 400).astype(np.int16), AFFINE)
    image.header.set_slope_inter(0.25, 100)
    image.to_filename(tmp_path / "in.nii")
    assert_same(read_scan(tmp_path / "in.nii"), clean)


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("two.nii.gz", nb.Nifti2Image),
        ("pair.hdr", nb.Nifti1Pair),
        ("pair.img", nb.Nifti2Pair),
        ("PAIR.IMG", nb.Nifti1Pair),
        ("brain.mgz", nb.MGHImage),
        ("BRAIN.MGZ", nb.MGHImage),
        ("UPPER.NII.GZ", nb.Nifti1Image),
        ("a b.c [é] (1).nii.bz2", nb.Nifti1Image),
    ],
)
def test_formats_and_names(tmp_path, clean, name, kind):
    scan = read_scan(save(tmp_path / name, kind=kind))
    assert_same(scan, clean)
    assert_same(read_scan(write_image(tmp_path / "out.nii", scan.data, scan)), clean)


def test_minc2(tmp_path, clean):
    import h5py

    with h5py.File(tmp_path / "in.mnc", "w") as file:
        image = file.create_dataset("minc-2.0/image/0/image", data=HEAD.T)
        image.attrs["dimorder"] = np.bytes_("zspace,yspace,xspace")
        file["minc-2.0/image/0/image-min"], file["minc-2.0/image/0/image-max"] = 0.0, 255.0
        for axis, name in enumerate("xyz"):
            space = file.create_dataset(f"minc-2.0/dimensions/{name}space", data=0)
            space.attrs.update(step=AFFINE[axis, axis], start=AFFINE[axis, 3], spacing=np.bytes_("regular__"))
    assert_same(read_scan(tmp_path / "in.mnc"), clean)


def test_fourth_axis_wrong_extension_and_annex_link(tmp_path, clean):
    assert_same(read_scan(save(tmp_path / "four.nii", HEAD[..., None])), clean)
    assert_same(read_scan(shutil.copy(clean.path, tmp_path / "plain.nii.gz")), clean)
    (tmp_path / "MD5E-s1--abc").write_bytes(gzip.compress(clean.path.read_bytes()))
    (tmp_path / "link.nii").symlink_to("MD5E-s1--abc")
    assert_same(read_scan(tmp_path / "link.nii"), clean)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_scale_is_kept(tmp_path, scale):
    np.testing.assert_array_equal(read_scan(save(tmp_path / "in.nii", HEAD * scale)).data, HEAD.T * scale)


@pytest.mark.parametrize("source", [HEAD, HEAD * BRAIN], ids=["head", "stripped"])
@pytest.mark.parametrize("over", [np.s_[:], BRAIN], ids=["all", "brain"])
def test_z_scoring_is_undone(tmp_path, source, over):
    scan = read_scan(save(tmp_path / "in.nii", (source - source[over].mean()) / source[over].std()))
    np.testing.assert_allclose(scan.data.T * source[over].std(), source, atol=1e-3)
    np.testing.assert_array_equal(scan.data.T == 0, source == 0)
    assert "z-scoring" in scan.warnings[0]


@pytest.mark.parametrize("background", [0, np.nan])
@pytest.mark.parametrize("mean", [HEAD[BRAIN].mean(), HEAD.mean() + 20], ids=["brain", "head"])
def test_z_scored_brain_on_a_filled_background(tmp_path, background, mean):
    scan = read_scan(save(tmp_path / "in.nii", np.where(BRAIN, (HEAD - mean) / 50, background)))
    np.testing.assert_array_equal(scan.data.T > 0, BRAIN)
    np.testing.assert_allclose(scan.data.T[BRAIN] * 50, HEAD[BRAIN] - HEAD[BRAIN].min(), atol=0.05)


def test_ringing_and_signed_noise_are_cut_and_not_shifted(tmp_path):
    for data in ndimage.shift(HEAD * BRAIN, 0.4), (_TISSUE + _NOISE[0]).astype(np.float32):
        assert data.min() < -1
        np.testing.assert_array_equal(read_scan(save(tmp_path / "in.nii", data)).data.T, data.clip(0))


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 150_000])
@pytest.mark.parametrize("offset", [0, -40])
def test_bad_voxels_take_their_neighbours_value(tmp_path, bad, offset):
    data = HEAD + offset
    data[15, 17, 13] = data[12:14, 18:20, 14] = bad
    data[:6, :6, :6] = np.nan
    scan = read_scan(save(tmp_path / "in.nii", data))
    expected = HEAD.copy()
    expected[:6, :6, :6] = 0
    assert np.abs(scan.data.T - expected).max() < 20
    assert np.sum(np.abs(scan.data.T - expected) > 0.05) <= 5
    assert any("has 5 " in warning for warning in scan.warnings)


def test_header_doubts_are_voiced_once(tmp_path):
    mirrored = nb.Nifti1Image(HEAD, AFFINE)
    mirrored.header.set_qform(np.diag([-1, 1, 1, 1]) @ AFFINE, 1)
    in_metres = nb.Nifti1Image(HEAD, AFFINE)
    in_metres.header.set_xyzt_units("meter")
    flat = nb.Nifti1Image(HEAD, None)
    flat.header.set_qform(AFFINE, 1)
    flat.header["sform_code"] = 1
    unoriented = nb.Nifti1Image(HEAD, None)
    unoriented.header.set_zooms([5, 5.5, 6])
    for image, name, doubt in [
        (mirrored, "a.nii", "disagree"),
        (in_metres, "b.nii", "taken as millimetres"),
        (flat, "c.nii", "damaged sform"),
        (unoriented, "d.nii", "no orientation"),
        (nb.AnalyzeImage(HEAD, AFFINE), "e.hdr", "no orientation"),
    ]:
        image.to_filename(tmp_path / name)
        scan = read_scan(tmp_path / name)
        (warning,) = scan.warnings
        assert warning.startswith(name) and doubt in warning
        np.testing.assert_allclose(scan.spacing, [6, 5.5, 5])
        assert_same(read_scan(write_image(tmp_path / "out.nii", scan.data, scan)), scan)


@pytest.mark.parametrize(
    "values",
    [
        BRAIN * 255.0,
        BRAIN * 255.0 + 1e-7,
        np.where(BRAIN, 1, np.nan),
        np.where(BRAIN, 0.9, 0.2),
        np.where(BRAIN, np.where(RADIUS < 0.6, 2035.0, 1), 0),
        HEAD * BRAIN,
    ],
)
def test_masks_of_any_coding(tmp_path, clean, values):
    mask = read_mask(
        save(tmp_path / "mask.nii", values, AFFINE + 1e-5 * (AFFINE != 1) * (AFFINE != 0)), clean
    )
    np.testing.assert_array_equal(mask.data.T, BRAIN, strict=True)
    assert not any("resampled" in warning for warning in mask.warnings)


def test_mask_on_another_grid(tmp_path, clean):
    fine = np.kron(BRAIN, np.ones((2, 2, 2), np.uint8))[4:]
    affine = AFFINE @ nb.affines.from_matvec(np.eye(3) / 2, [1.75, -0.25, -0.25])
    mask = read_mask(save(tmp_path / "mask.nii", fine, affine), clean)
    np.testing.assert_array_equal(mask.data.T, BRAIN)
    assert "resampled" in mask.warnings[0]


def test_masks_that_cover_nothing(tmp_path, clean):
    far = nb.affines.from_matvec(np.eye(3), [500, 0, 0]) @ AFFINE
    with pytest.raises(InputError, match="misses the head"):
        read_mask(save(tmp_path / "far.nii", BRAIN * 1.0, far), clean)
    with pytest.raises(InputError, match="misses the head"):
        read_mask(save(tmp_path / "air.nii", ~BRAIN * 1.0), read_scan(save(tmp_path / "b.nii", HEAD * BRAIN)))
    with pytest.raises(InputError, match="empty mask"):
        read_mask(save(tmp_path / "empty.nii", HEAD * 0), clean)
    assert not read_mask(tmp_path / "empty.nii", clean, allow_empty=True).data.any()


@pytest.mark.parametrize(("top", "stored"), [(3, "u1"), (2035, "i2"), (-1, "i2"), (614_454_277, "i4")])
def test_labels_round_trip(tmp_path, clean, top, stored):
    labels = BRAIN.T * top
    path = write_image(tmp_path / "dseg.nii.gz", labels, clean)
    assert nb.load(path).get_data_dtype() == stored
    np.testing.assert_array_equal(read_labels(path).data, labels)


def test_interpolated_labels_are_refused(tmp_path):
    with pytest.raises(InputError, match="nearest-neighbour"):
        read_labels(save(tmp_path / "dseg.nii", ndimage.shift(BRAIN * 3.0, 0.4, order=1)))


@pytest.mark.parametrize(
    ("name", "image", "output", "contrast"),
    [
        ("sub-01_T1w.nii.gz", "sub-01_T1w", "sub-01", "T1w"),
        ("x/a.b_flair.NII.GZ", "a.b_flair", "a.b", "FLAIR"),
        ("T1w.mgz", "T1w", "T1w", "T1w"),
        ("scan 1.5T.mnc.gz", "scan 1.5T", "scan 1.5T", None),
    ],
)
def test_names(name, image, output, contrast):
    assert (image_stem(name), output_stem(name), name_contrast(name)) == (image, output, contrast)


@pytest.mark.reference
def test_real_scans_are_accepted_and_real_labels_refused(reference_data):
    for path in [*reference_data.glob("formats/*"), *reference_data.glob("heads/*w.nii.gz")]:
        assert read_scan(path).warnings == []
    assert read_scan(reference_data / "brainweb/pn0rf20_T1w.nii.gz").warnings == []
    with pytest.raises(InputError, match="label image"):
        read_scan(reference_data / "miccai2012/structures/sub-1000_dseg.nii.gz")


@pytest.mark.parametrize("name", ["head.nii.gz", "head.mgz"])
def test_reading_on_many_threads_leaves_the_warning_filters_alone(tmp_path, name):
    nb.save(nb.Nifti1Image(HEAD, AFFINE), tmp_path / name)
    filters = list(warnings.filters)
    with use_threads(4):
        maps = map_threads(read_map, [tmp_path / name] * 100)
    assert warnings.filters == filters
    assert all(np.array_equal(other.data, maps[0].data) for other in maps)


@pytest.mark.parametrize("flip", [1, -1])
@pytest.mark.parametrize("codes", [(1, 1), (1, 2), (0, 2)])
def test_a_result_s_header_holds_only_the_form_that_was_used(tmp_path, flip, codes):
    other = nb.affines.from_matvec(np.diag([1.5 * flip, 1.5, 1.5]), [10, 0, 0]) @ AFFINE
    image = nb.Nifti1Image(np.random.default_rng(0).random((8, 9, 10), np.float32), None)
    image.header.set_qform(other, codes[0])
    image.header.set_sform(AFFINE, codes[1])
    image.to_filename(tmp_path / "scan.nii")
    scan = read_scan(tmp_path / "scan.nii")
    header = nb.load(write_image(tmp_path / "result.nii", scan.data, scan)).header
    assert header.get_sform() == pytest.approx(AFFINE, abs=1e-4)
    assert header.get_zooms() == pytest.approx(nb.affines.voxel_sizes(AFFINE))
    if codes[0]:
        assert header.get_qform() == pytest.approx(AFFINE, abs=1e-4)
        assert header["qform_code"] == header["sform_code"] == codes[1]
