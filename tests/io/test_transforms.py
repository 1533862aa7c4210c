from concurrent.futures import ThreadPoolExecutor

import nibabel as nb
import numpy as np
import pytest

from nipype_tissue.core.registration import Transform, resample
from nipype_tissue.core.volume import Grid, Volume
from nipype_tissue.errors import InputError
from nipype_tissue.io.transforms.itk import read_transform, write_composite, write_transform
from tests.phantoms import save
from tests.warps import centred_grid, mean_error, pose, random_warp, template

FIXED = centred_grid((44, 52, 40), (-4, 4, 4.5), (15, -10, 20))
MOVING = centred_grid((50, 42, 46), (4, -5, -4), (-20, 5, 8))
WARP = random_warp(FIXED, MOVING, affine=pose((6, -3, 9), (4, -2, 3), (1.1, 0.95, 1)))


def assert_ants_agrees(transform, files, folder):
    ants = pytest.importorskip("ants")
    fixed, moving = (resample(template(), grid) for grid in (transform.fixed, transform.moving))
    images = [ants.image_read(save(image, folder / f"{n}.nii")) for n, image in enumerate((fixed, moving))]
    theirs = ants.apply_transforms(*images, list(map(str, files)), whichtoinvert=[False] * len(files)).numpy()
    difference = np.abs(theirs - resample(moving, fixed.grid, transform).data) / moving.data.max()
    assert np.percentile(difference, 99.9) < 1e-3
    assert (
        np.abs(theirs - resample(moving, fixed.grid).data).mean() > 20 * difference.mean() * moving.data.max()
    )


@pytest.mark.parametrize("inverse", [False, True])
@pytest.mark.parametrize("full", [False, True])
def test_real_ants_applies_our_files_as_we_do(tmp_path, inverse, full):
    transform = WARP.inverse() if inverse else WARP
    files = write_transform(tmp_path / "x", transform, compress=full, grid=transform.fixed if full else None)
    assert_ants_agrees(transform, files, tmp_path)
    if full:
        assert nb.load(files[0]).shape == (*transform.fixed.shape, 1, 3)


def test_we_apply_the_files_of_real_ants_as_it_does(tmp_path):
    ants = pytest.importorskip("ants")
    scans = resample(template(), FIXED, WARP), resample(template(), MOVING)
    images = [ants.image_read(save(scan, tmp_path / f"scan{n}.nii")) for n, scan in enumerate(scans)]
    iterations = {"reg_iterations": (10, 3, 0), "aff_iterations": (20, 10, 0, 0)}
    result = ants.registration(*images, "SyN", outprefix=str(tmp_path / "ants"), random_seed=1, **iterations)
    for files in (result["fwdtransforms"], result["fwdtransforms"][1:]):
        assert_ants_agrees(read_transform(files, FIXED, MOVING), files, tmp_path)


@pytest.mark.parametrize("transform", [WARP, WARP.inverse(), Transform(FIXED, MOVING, WARP.affine)])
def test_round_trip(tmp_path, transform):
    files = write_transform(tmp_path / "a b.c", transform)
    assert mean_error(read_transform(files, transform.fixed, transform.moving), transform) < 0.005


def test_a_sheared_field_is_written_on_a_square_grid(tmp_path):
    shear = np.eye(4)
    shear[0, 1] = 0.1
    transform = Transform(FIXED, MOVING, np.eye(4), Volume(WARP.field.data, shear @ WARP.field.affine))
    files = write_transform(tmp_path / "x", transform)
    axes = nb.load(files[0]).affine[:3, :3]
    np.testing.assert_allclose(np.triu(axes.T @ axes, 1), 0, atol=1e-4)
    assert mean_error(read_transform(files, FIXED, MOVING), transform) < 0.1


def test_other_files_are_refused(tmp_path):
    warp, affine = write_transform(tmp_path / "x", WARP, compress=True)
    (tmp_path / "fsl.mat").write_text("1 0 0 0\n0 1 0 0\n0 0 1 0\n0 0 0 1\n")
    (tmp_path / "two.txt").write_text(2 * affine.read_text())
    (tmp_path / "cut.nii.gz").write_bytes(warp.read_bytes()[:5000])
    for files, cause in [
        (tmp_path / "fsl.mat", "not one invertible"),
        (tmp_path / "two.txt", "not one invertible"),
        (tmp_path / "cut.nii.gz", "cannot be read"),
        (tmp_path / "none.txt", "not a file"),
        (save(template(), tmp_path / "scan.nii"), "not an ITK displacement field"),
        ([warp, warp], "second displacement field"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_transform(files, FIXED, MOVING)


@pytest.mark.parametrize("transform", [WARP, WARP.inverse(), Transform(FIXED, MOVING, WARP.affine)])
def test_a_composite_is_read_back_and_applied_by_ants(tmp_path, transform):
    path = write_composite(tmp_path / "x.h5", transform, transform.fixed)
    assert path.read_bytes() == write_composite(tmp_path / "y.h5", transform, transform.fixed).read_bytes()
    assert mean_error(read_transform(path, transform.fixed, transform.moving), transform) < 0.2
    assert_ants_agrees(transform, [path], tmp_path)


def test_we_apply_the_composites_of_real_ants_as_it_does(tmp_path):
    ants = pytest.importorskip("ants")
    scans = resample(template(), FIXED, WARP), resample(template(), MOVING)
    images = [ants.image_read(save(scan, tmp_path / f"scan{n}.nii")) for n, scan in enumerate(scans)]
    options = {
        "reg_iterations": (10, 0, 0),
        "aff_iterations": (20, 0, 0, 0),
        "write_composite_transform": True,
    }
    result = ants.registration(*images, "SyN", outprefix=str(tmp_path / "ants"), random_seed=1, **options)
    for path, grids in (
        (result["fwdtransforms"], (FIXED, MOVING)),
        (result["invtransforms"], (MOVING, FIXED)),
    ):
        assert_ants_agrees(read_transform(path, *grids), [path], tmp_path)


def itk_text(path, *records):
    blocks = (
        f"#Transform {n}\nTransform: {kind}_double_3_3\n"
        + (f"Parameters: {parameters}\nFixedParameters: {fixed}\n" if kind != "CompositeTransform" else "")
        for n, (kind, parameters, fixed) in enumerate(records)
    )
    path.write_text("#Insight Transform File V1.0\n" + "".join(blocks))
    return path


MATRIX, TURN, SHIFT, CENTRE = "1 .1 0 -.2 .9 .1 0 .3 1.1", ".1 -.2 .15", "4 -7 2", "10 -20 30"
LINEAR_KINDS = [
    ("AffineTransform", f"{MATRIX} {SHIFT}", CENTRE),
    ("MatrixOffsetTransformBase", f"{MATRIX} {SHIFT}", CENTRE),
    ("FixedCenterOfRotationAffineTransform", f"{MATRIX} {SHIFT}", CENTRE),
    ("ScalableAffineTransform", f"{MATRIX} {SHIFT}", CENTRE),
    ("CenteredAffineTransform", f"{MATRIX} {CENTRE} {SHIFT}", CENTRE),
    ("Rigid3DTransform", f"0 1 0 -1 0 0 0 0 1 {SHIFT}", CENTRE),
    ("IdentityTransform", "", ""),
    ("TranslationTransform", SHIFT, ""),
    ("ScaleTransform", "1.1 .9 1.2", CENTRE),
    ("ScaleLogarithmicTransform", ".1 -.1 .2", CENTRE),
    ("Euler3DTransform", f"{TURN} {SHIFT}", CENTRE),
    ("Euler3DTransform", f"{TURN} {SHIFT}", f"{CENTRE} 1"),
    ("CenteredEuler3DTransform", f"{TURN} {CENTRE} {SHIFT}", CENTRE),
    ("QuaternionRigidTransform", f".1 .5 -.5 .7 {SHIFT}", CENTRE),
    ("VersorTransform", TURN, CENTRE),
    ("VersorRigid3DTransform", f"{TURN} {SHIFT}", CENTRE),
    ("Similarity3DTransform", f"{TURN} {SHIFT} 1.2", CENTRE),
    ("ScaleVersor3DTransform", f"{TURN} {SHIFT} 1.1 .9 1.2", CENTRE),
    ("ScaleSkewVersor3DTransform", f"{TURN} {SHIFT} 1.1 .9 1.2 .01 .02 .03 .04 .05 .06", CENTRE),
    ("ComposeScaleSkewVersor3DTransform", f"{TURN} {SHIFT} 1.1 .9 1.2 .01 .02 .03", CENTRE),
]


@pytest.mark.parametrize(
    "records",
    [*([record] for record in LINEAR_KINDS), [("CompositeTransform", "", ""), *LINEAR_KINDS[10:17:3]]],
    ids=lambda records: records[0][0],
)
def test_linear_kinds_move_points_as_in_itk(tmp_path, records):
    ants = pytest.importorskip("ants")
    pandas = pytest.importorskip("pandas")
    path = itk_text(tmp_path / "x.txt", *records)
    points, flip = np.random.default_rng(0).uniform(-80, 80, (6, 3)), [-1, -1, 1]
    table = pandas.DataFrame(points * flip, columns=list("xyz"))
    theirs = ants.apply_transforms_to_points(3, table, [str(path)], [False]).to_numpy() * flip
    np.testing.assert_allclose(read_transform(path, FIXED, MOVING).map_points(points), theirs, atol=1e-3)


@pytest.mark.parametrize(
    ("record", "cause"),
    [
        (("BSplineTransform", "0 0 0", CENTRE), "neither linear nor"),
        (("Euler3DTransform", TURN, CENTRE), "wrong number"),
        (("TranslationTransform", "1 nan 0", ""), "not finite"),
        (("ScaleTransform", "1 0 1", CENTRE), "not invertible"),
        (("DisplacementFieldTransform", SHIFT, CENTRE), "does not fill its grid"),
    ],
)
def test_unusable_kinds_are_refused_by_cause(tmp_path, record, cause):
    with pytest.raises(InputError, match=cause):
        read_transform(itk_text(tmp_path / "x.txt", record), FIXED, MOVING)


def test_a_composite_for_a_sheared_scan_has_a_square_grid(tmp_path):
    shear = np.eye(4)
    shear[0, 1] = 0.1
    path = write_composite(tmp_path / "x.h5", WARP, Grid(FIXED.shape, shear @ FIXED.affine))
    found = read_transform(path, FIXED, MOVING)
    axes = found.field.affine[:3, :3]
    np.testing.assert_allclose(np.triu(axes.T @ axes, 1), 0, atol=1e-4)
    assert mean_error(found, WARP) < 0.2


def test_composites_can_be_written_from_several_threads_at_once(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        paths = list(pool.map(lambda n: write_composite(tmp_path / f"{n}.h5", WARP, FIXED), range(24)))
    assert len({path.read_bytes() for path in paths}) == 1
    assert mean_error(read_transform(paths[0], FIXED, MOVING), WARP) < 0.2
