import nibabel as nb
import numpy as np
import pytest

from nipype_tissue.core.numerics.filters import gaussian
from nipype_tissue.core.registration import resample
from nipype_tissue.errors import InputError
from nipype_tissue.io.images.spaces import parse_spaces
from nipype_tissue.io.tables.text import read_table
from tests.studies import new_study, place
from tests.warps import centred_grid, pose, random_warp, template

pytest.importorskip("nilearn")
from workflows import vbm_study

ATROPHY = np.array([-66, -30, -8])  # on the left temporal lobe
GROUPS = ["control", "patient"] * 4
HALVES = ["a", "a", "b", "b"] * 2


def simulate_head(path, seed, atrophied):
    """The template in another shape and size. Atrophy turns 70 % of the GM in a ball into CSF."""
    head, grey, rng = template(), template("gm").data, np.random.default_rng(seed)
    points = nb.affines.apply_affine(head.affine, np.moveaxis(np.indices(grey.shape), 0, -1))
    lost = 0.7 * atrophied * grey * (np.linalg.norm(points - ATROPHY, axis=-1) < 20)
    fluid = np.median(head.data[template("csf").data > 0.9])
    head = head.with_data(gaussian(head.data + lost * (fluid - head.data), 0.6))
    grid = centred_grid((48, 58, 50), (4, 4, 4))
    data = resample(head, grid, random_warp(grid, head.grid, seed, size=1.5)).data
    data = np.abs(data + rng.normal(0, 0.01 * data.max(), data.shape)).astype(np.float32)
    nb.Nifti1Image(data, pose(scale=rng.uniform(0.88, 0.96)) @ grid.affine).to_filename(path)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    raw = new_study(tmp_path_factory.mktemp("vbm") / "raw")
    lines = ["participant_id\tgroup\thalf"]
    for number, (group, half) in enumerate(zip(GROUPS, HALVES, strict=True)):
        simulate_head(place(raw, f"sub-{number}_T1w.nii.gz"), number, group == "patient")
        lines.append(f"sub-{number}\t{group}\t{half}")
    (raw / "participants.tsv").write_text("\n".join(lines))
    return raw


def compare(study, *arguments):
    out = study.with_name("out")
    assert vbm_study.main([str(study), str(out), "--permutations", "50", *arguments]) == 0
    return read_table(out / "vbm/clusters.tsv"), read_table(out / "vbm/design.tsv")


def test_planted_atrophy_is_found_and_nothing_else(study):
    clusters, design = compare(study, "--groups", "control", "patient")
    assert "tiv_ml" in design[0] and clusters
    for cluster in clusters:
        assert cluster["more_gm_in"] == "control"
        assert np.linalg.norm([float(cluster[axis]) for axis in "xyz"] - ATROPHY) < 25


def test_two_like_groups_do_not_differ(study):
    assert compare(study, "--column", "half", "--groups", "a", "b")[0] == []


def test_maps_that_the_folder_has_are_used_and_nothing_is_segmented(study, monkeypatch):
    compare(study, "--groups", "control", "patient", "--permutations", "2")
    monkeypatch.delattr(vbm_study, "segment_study")
    assert compare(study, "--groups", "control", "patient", "--permutations", "2")[1]


def test_a_map_at_1_mm_gives_the_one_at_2_mm(tmp_path):
    fine, coarse = (space.geometry.grid for space in parse_spaces(f"{vbm_study.SPACE}:res-1:res-2"))
    ramp = np.broadcast_to(np.arange(193, dtype=np.float32) - 78, fine.shape)
    nb.Nifti1Image(ramp, fine.affine).to_filename(tmp_path / "z.nii")
    halved = vbm_study.smoothed(tmp_path / "z.nii", None)
    assert halved.shape == coarse.shape and np.allclose(halved.affine, coarse.affine)
    assert halved.get_fdata()[9, 9, 40] == -78.5 + 2 * 40


def test_a_covariate_is_a_number_unless_it_is_coded_and_a_mixed_one_is_refused():
    ages, sites = ["89+", "61", "70,5", "55", "48", "66"], "112233"
    rows = [{"scan": f"sub-{n}", "age": ages[n], "site": sites[n]} for n in range(6)]
    design = vbm_study.design_matrix(
        rows, [True, False] * 3, ["age", "site"], {"age": ["89+"], "site": "123"}
    )
    assert list(design)[2:] == ["age", "site_2", "site_3"]
    assert design["age"][0] - design["age"][2] == pytest.approx(18.5)
    for cell, cause in ("about 60", "sub-1 has the age 'about 60'"), ("NA", "sub-1 has no age"):
        rows[1]["age"] = cell
        with pytest.raises(InputError, match=cause):
            vbm_study.design_matrix(rows, [True, False] * 3, ["age"])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--column arm --groups a b", "no column arm"),
        ("--groups control patients", "0 of patients"),
        ("--groups control patient --covariates age", "has no age"),
        ("--groups control patient --covariates group", "cannot be told from the groups"),
    ],
)
def test_a_comparison_that_cannot_be_made_is_refused(study, capsys, arguments, cause):
    with pytest.raises(SystemExit):
        compare(study, *arguments.split())
    assert cause in capsys.readouterr().err
