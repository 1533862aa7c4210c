import pytest

from nipype_tissue.errors import InputError
from nipype_tissue.io import find_scans
from tests.studies import new_study, place, save_head, save_lesion


@pytest.fixture
def study(tmp_path):
    """Makes empty files, below folders whose own names look like entities."""

    def make(*names):
        root = new_study(tmp_path / "sub-99_run-7" / "func" / "my [data]")
        for name in names:
            place(root, name).touch()
        return root

    return make


def stems(found):
    return [scan.stem for scan in found.scans]


def test_every_magnitude_t1w_is_found_under_a_name_of_its_own(study):
    wanted = [
        "sub-01_acq-a_run-1",
        "sub-01_acq-a_run-2",
        "sub-01_part-mag",
        "sub-010_ses-1",
        "sub-010_ses-2_ce-gad",
    ]
    root = study(
        *(f"{stem}_T1w.nii{'.gz' * (n % 2)}" for n, stem in enumerate(wanted)),
        "sub-01_part-phase_T1w.nii.gz",
        "sub-01_T2w.nii",
    )
    (root / "sub-01/anat/._sub-01_T1w.nii").touch()
    (root / "sub-01/anat/sub-01_part-mag_T1w.json").write_text("{broken")
    place(root / "derivatives/other", "sub-01_desc-preproc_T1w.nii").touch()
    found = find_scans(root)
    assert (stems(found), found.problems) == (wanted, {})
    assert stems(find_scans(root, participants=["sub-01", "01"])) == wanted[:3]
    assert stems(find_scans(root, sessions=["ses-2"])) == wanted[4:]
    assert find_scans(root, sessions=["2"]).problems == {}


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ({"run": 2}, ["sub-01_acq-a_run-02"]),
        ({"run": "02"}, ["sub-01_acq-a_run-02"]),
        ({"acquisition": None}, ["sub-01"]),
        ({"acquisition": "*", "run": [1, None]}, ["sub-01_acq-a_run-01", "sub-01_acq-b"]),
        ({"acquisition": ["b", None], "suffix": "T1w", "datatype": "anat"}, ["sub-01", "sub-01_acq-b"]),
    ],
)
def test_filters_mean_what_they_do_in_fmriprep(study, query, expected):
    root = study(*(f"sub-01{part}_T1w.nii" for part in ("", "_acq-a_run-01", "_acq-a_run-02", "_acq-b")))
    assert stems(find_scans(root, filters={"t1w": query})) == expected


def test_a_scan_whose_results_could_not_be_told_apart_is_a_problem_of_its_own(study):
    root = study(
        "sub-01_T1w.nii", "sub-01_T1w.nii.gz", "sub-02_T1w.nii", "sub-02_desc-x_T1w.nii", "sub-03_T2w.nii"
    )
    (root / "sub-02/anat/sub-04_T1w.nii").touch()
    found = find_scans(root)
    assert stems(found) == ["sub-02"]
    causes = {"sub-01": "one name", "sub-02_desc-x": "raw BIDS", "sub-03": "no T1w", "sub-04": "not its own"}
    assert found.problems.keys() == causes.keys()
    assert all(cause in found.problems[name] for name, cause in causes.items())


def test_channels_come_from_the_same_session_and_the_closest_name(study):
    root = study(
        *(f"sub-01_ses-1_run-{run}_{suffix}.nii" for run in (1, 2) for suffix in ("T1w", "T2w")),
        "sub-01_ses-1_acq-x_FLAIR.nii",
        "sub-01_ses-1_acq-y_FLAIR.nii",
        "sub-01_ses-2_T1w.nii",
        "sub-01_ses-2_part-phase_T2w.nii",
    )
    _, second, alone = find_scans(root, channels=["T2w", "FLAIR"]).scans
    assert [path.name for path in second.files[1:]] == [
        "sub-01_ses-1_run-2_T2w.nii",
        "sub-01_ses-1_acq-x_FLAIR.nii",
    ]
    assert second.contrasts == ("T1w", "T2w", "FLAIR")
    assert "2 FLAIR scans" in second.notes[0]
    assert alone.contrasts == ("T1w",) and len(alone.notes) == 2
    assert find_scans(root).scans[0].contrasts == ("T1w",)


def test_a_lesion_mask_goes_with_the_scans_that_its_name_fits(study):
    root = study(
        *(f"sub-0{subject}_run-{run}_T1w.nii" for subject in (1, 2, 3) for run in (1, 2)),
        "sub-01_T1w_label-lesion_roi.nii.gz",
        "sub-02_run-01_label-lesion_roi.nii",
        "sub-03_label-hippocampus_roi.nii",
        "sub-03_space-MNI_label-lesion_roi.nii",
    )
    scans = find_scans(root).scans
    assert [scan.lesion_file and scan.lesion_file.name for scan in scans] == [
        *["sub-01_T1w_label-lesion_roi.nii.gz"] * 2,
        "sub-02_run-01_label-lesion_roi.nii",
        *[None] * 3,
    ]
    assert "no lesion mask" in scans[3].notes[0]
    place(root, "sub-02_run-1_label-lesion_roi.nii").touch()
    assert "both masks" in find_scans(root).problems["sub-02_run-1"]


def test_links_as_datalad_makes_them_are_found_even_if_they_dangle(study, tmp_path):
    root = study()
    place(root, "sub-01_T1w.nii.gz").symlink_to("../../.git/annex/objects/gone")
    place(tmp_path, "sub-02_T1w.nii").touch()
    (root / "sub-02").symlink_to(tmp_path / "sub-02")
    assert [scan.files[0].relative_to(root).parts[0] for scan in find_scans(root).scans] == [
        "sub-01",
        "sub-02",
    ]


@pytest.mark.parametrize(
    ("choice", "cause"),
    [
        ({"participants": ["1"]}, "did you mean 01"),
        ({"sessions": ["x"]}, "session 'x'"),
        ({"filters": {"t1w": {"aquisition": "a"}}}, "no entity"),
        ({"filters": {"t1w": {"run": "first"}}}, "whole numbers"),
        ({"filters": {"t1w": {"suffix": "bold"}}}, "another suffix"),
        ({"filters": {"t1w": {"acquisition": "a"}}}, "no T1w scan"),
    ],
)
def test_a_choice_that_finds_nothing_is_refused(study, choice, cause):
    with pytest.raises(InputError, match=cause):
        find_scans(study("sub-01_T1w.nii"), **choice)


@pytest.mark.parametrize(
    "name",
    [
        "sub-01_ses-1_space-T1w_label-lesion_roi.nii.gz",
        "sub-01_ses-1_label-tumor_roi.nii",
        "sub-01_ses-1_label-lesion_mask.nii.gz",
        "sub-01_ses-1_space-orig_desc-Lesion_mask.nii",
        "sub-01_ses-1_label-L_mask.nii",
        "sub-01_label-lesion_roi.nii",
    ],
)
def test_the_usual_names_of_a_lesion_mask_are_taken(study, name):
    found = find_scans(study("sub-01_ses-1_T1w.nii", name))
    assert (found.scans[0].lesion_file.name, found.scans[0].notes, found.unused) == (name, (), {})


def test_a_mask_above_several_sessions_goes_with_the_scan_on_whose_grid_it_lies(study):
    root = study()
    save_head(place(root, "sub-01_ses-1_T1w.nii"), size=0.9)
    save_head(place(root, "sub-01_ses-2_T1w.nii"))
    mask = save_lesion(place(root, "sub-01_label-lesion_roi.nii"))
    first, second = find_scans(root).scans
    assert (first.lesion_file, second.lesion_file) == (None, mask)
    assert mask.name in first.notes[0]
    assert find_scans(root, filters={"t1w": {"session": "1"}}).scans[0].lesion_file is None


def test_fmriprep_s_mask_is_preferred_and_a_filter_can_choose_any_other(study):
    names = [
        f"sub-01_{end}.nii" for end in ("label-lesion_roi", "label-tumor_roi", "space-x_label-cyst_mask")
    ]
    root = study("sub-01_T1w.nii", *names)
    for name, query in zip(names, [{}, {"label": "tumor"}, {"label": "cyst", "space": "*"}], strict=True):
        found = find_scans(root, filters={"roi": query})
        assert found.scans[0].lesion_file.name == name
        assert sorted(found.unused) == [f"sub-01/anat/{other}" for other in names if other != name]


def test_whatever_looks_like_an_input_is_used_or_named_with_its_reason(study):
    reasons = {
        "sub-01/anat/sub-01_acq-a_T1w.mgz": ".nii",
        "sub-01/anat/sub-01_acq-b_T1w.NII": ".nii",
        "sub-01/anat/sub-01_acq-c_t1w.nii": "_T1w",
        "sub-01/anat/sub-01_T1w (1).nii.gz": "_T1w",
        "sub-01/anat/sub-01_T1w_defaced.nii.gz": "_T1w",
        "sub-01/anat/sub-01_part-phase_T1w.nii": "magnitude",
        "sub-01/anat/sub-01_UNIT1.nii": "T1w beside it",
        "sub-01/anat/sub-01_FLAIR.nii": "--channels FLAIR",
        "sub-01/anat/sub-01_label-hippocampus_roi.nii": "not named as a lesion",
        "sub-01/anat/sub-01_space-MNI_label-lesion_roi.nii": "space",
        "sub-01/anat/sub-01_run-9_label-lesion_roi.nii": "any scan",
        "sub-01/anat/sub-01_desc-perilesional_mask.nii": "not named as a lesion",
        "sub-01/anat/sub-01_lesion.nii": "_roi",
        "sub-01/sub-01_acq-d_T1w.nii": "anat",
        "sub-01/visit2/anat/sub-01_T1w.nii": "anat",
        "sub-02_T1w.nii": "sub-*",
    }
    root = study("sub-01_T1w.nii", "sub-01_T1w.json", "sub-01_mod-T1w_defacemask.nii", "sub-01_T2starw.nii")
    for name in [*reasons, "Sub03/anat/x", "sub-01/func/sub-01_space-T1w_bold.nii"]:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()
    found = find_scans(root)
    assert (stems(found), found.problems) == (["sub-01"], {})
    assert found.unused.keys() == {*reasons, "Sub03"}
    assert [name for name, why in reasons.items() if why not in found.unused[name]] == []


def test_a_bad_name_an_empty_session_and_an_empty_subject_are_named_under_any_choice(study):
    root = study(
        *("sub-01_ses-1_T1w.nii", "sub-01_ses-2_acq-0.8mm_T1w.nii.gz", "sub-02_ses-1_T1w.nii"),
        *(
            "sub-02_ses-2_T2w.nii",
            "sub-03_ses-2_T2w.nii",
            "sub-04_ses-1_T1w.nii",
            "sub-05_ses-2_acq-a_T1w.nii",
        ),
    )
    found = find_scans(root)
    assert list(found.problems) == ["sub-01_ses-2_acq-0.8mm", "sub-03"]
    assert found.unused["sub-02/ses-2"] == "no T1w scan in the session"
    found = find_scans(root, sessions=["2"])
    assert list(found.problems) == ["sub-01_ses-2_acq-0.8mm", "sub-02_ses-2", "sub-03"]
    assert found.unused["sub-04/ses-2"] == "no such session"
    found = find_scans(root, filters={"t1w": {"acquisition": None}})
    assert list(found.problems) == ["sub-03"]
    assert found.unused["sub-05/ses-2/anat/sub-05_ses-2_acq-a_T1w.nii"] == "left out by the filter"


def test_mp2rage_is_taken_for_a_t1w_and_other_contrasts_when_asked(study):
    root = study("sub-01_T2w.nii", "sub-01_FLAIR.nii")
    with pytest.raises(InputError, match=r"no T1w scan.*--suffix FLAIR"):
        find_scans(root)
    assert find_scans(root, suffix="FLAIR", channels=["T2w", "FLAIR"]).scans[0].contrasts == ("FLAIR", "T2w")
    assert find_scans(root, filters={"t1w": {"suffix": "T2w"}}).scans[0].contrasts == ("T2w",)
    place(root, "sub-01_inv-2_MP2RAGE.nii").touch()
    (uni := place(root, "sub-01_UNIT1.nii")).touch()
    (scan,) = find_scans(root).scans
    assert (scan.stem, scan.files, scan.contrasts) == ("sub-01", (uni,), ("T1w",))


def test_a_channel_comes_from_another_session_only_if_the_filter_names_it(study):
    root = study(
        "sub-01_ses-1_T1w.nii", "sub-01_ses-2_T2w.nii", "sub-01_ses-3_T2w.nii", "sub-02_ses-1_T1w.nii"
    )
    assert find_scans(root, channels=["T2w"]).scans[0].contrasts == ("T1w",)
    first, second = find_scans(
        root, sessions=["1"], channels=["T2w"], filters={"t2w": {"session": "3"}}
    ).scans
    assert (first.files[1].name, second.contrasts) == ("sub-01_ses-3_T2w.nii", ("T1w",))
