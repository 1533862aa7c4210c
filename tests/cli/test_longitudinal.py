import json
import pickle
import shutil
from datetime import date
from pathlib import Path

import nibabel as nb
import numpy as np
import pytest

from nipype_tissue import longitudinal
from nipype_tissue.cli.main import main
from nipype_tissue.data import demo_path
from nipype_tissue.errors import InputError
from nipype_tissue.io.bids.participants import Participants
from nipype_tissue.io.tables.text import read_table, write_tsv
from nipype_tissue.pipeline.course import join_intervals
from nipype_tissue.pipeline.visits import order_visits, shared_stem, visit_stems
from nipype_tissue.studies._group_entries import Entry
from nipype_tissue.studies._series import find_series
from tests.studies import contents, new_study, place, save_head, save_lesion

DATES = ["2020-01-01", "2022-01-01"]


def run(*words):
    return main([*map(str, words), "--threads", "1"])


def rows_of(path, visit):
    return {row["name"]: row for row in read_table(path) if row["visit"] == str(visit)}


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """The same head on a scanner that has drifted by 3 %, and whose sidecar names another field."""
    folder = tmp_path_factory.mktemp("pair")
    scans = [
        save_head(folder / f"sub-a_ses-{n}_T1w.nii", seed=n, size=size) for n, size in ((1, 0.92), (2, 0.929))
    ]
    for scan, tesla in zip(scans, (1.5, 3), strict=True):
        scan.with_suffix(".json").write_text(json.dumps({"MagneticFieldStrength": tesla}))
    words = ["longitudinal", "--visit", scans[0], "--visit", scans[1], "--dates", *DATES]
    words += ["--regions", "--thickness", "--output-spaces", "MNI152NLin2009cAsym:res-2"]
    assert run(*words, "-o", folder / "out") == 0
    return scans, words, folder / "out"


def test_the_table_has_each_measure_at_each_visit(pair):
    (table,) = pair[2].glob("*change.tsv")
    first, second = rows_of(table, 1), rows_of(table, 2)
    assert list(first["brain"]) == [
        "visit",
        "name",
        "value",
        "unit",
        "change_percent",
        "change_percent_per_year",
    ]
    assert {
        "brain",
        "GM",
        "WM",
        "ventricles",
        "wm_lesions",
        "mean_thickness",
        "Left-Hippocampus",
    } < first.keys()
    assert second["new_lesions"]["value"] == "0"
    assert abs(float(second["brain"]["change_percent"])) < 0.3
    for name in "brain", "Left-Putamen", "mean_thickness", "ctx-lh-precentral_thickness":
        change = float(second[name]["change_percent"])
        assert float(second[name]["value"]) == pytest.approx(
            float(first[name]["value"]) * (1 + change / 100), rel=1e-4
        )
        assert float(second[name]["change_percent_per_year"]) == pytest.approx(change / 2, abs=0.01)
    sidecar = json.loads(table.with_suffix(".json").read_text())
    assert sidecar["Intervals"][0]["SkullChangePercent"] == pytest.approx(2.96, abs=0.3)
    assert any(
        "the scanner changed (MagneticFieldStrength from 1.5 to 3)" in text for text in sidecar["Warnings"]
    )


def test_the_maps_lie_on_the_later_scan_and_in_the_template(pair):
    scans, _, out = pair
    for ending in "desc-lesionchange_dseg", "desc-volume_change":
        assert nb.load(out / f"sub-a_ses-2_{ending}.nii.gz").affine == pytest.approx(nb.load(scans[1]).affine)
    space = "sub-a_ses-2_space-MNI152NLin2009cAsym_res-2"
    change, labels = (
        nb.load(out / f"{space}_{end}.nii.gz").get_fdata() for end in ("desc-volume_change", "dseg")
    )
    assert np.all(change[labels == 2] != 0) and not change[:, :, -3:].any()


def test_a_visit_keeps_the_results_of_segment_and_no_change_is_taken_for_a_leftover(pair, tmp_path, capsys):
    scans, words, out = pair
    shutil.copytree(out, tmp_path / "out")
    assert run("segment", scans[1], *words[-4:], "-o", tmp_path / "out") == 0
    assert contents(tmp_path / "out") == contents(out)
    assert "not from this run" not in capsys.readouterr().err


def test_the_workflow_writes_the_same_files(pair, tmp_path):
    _, words, out = pair
    assert run(*words, "-o", tmp_path / "out", "-w", tmp_path / "work") == 0
    ours, theirs = contents(out), contents(tmp_path / "out")
    assert ours.keys() == theirs.keys()
    # The workflow reads the warp to the template from its file, where it is rounded.
    assert all("space-" in name for name in ours if "change" in name and ours[name] != theirs[name])


def test_the_function_takes_images_and_gives_the_inverse_in_the_other_order(pair, tmp_path):
    scans, _, out = pair
    images = [nb.Nifti1Image(image.get_fdata(), image.affine) for image in map(nb.load, scans[::-1])]
    change = pickle.loads(pickle.dumps(longitudinal(images, contrast="T1w", report=False, threads=1)))
    forth = rows_of(out / "sub-a_change.tsv", 2)
    for name in "brain", "GM", "WM":
        there = 1 + float(forth[name]["change_percent"]) / 100
        assert there * (1 + change.percent[name] / 100) == pytest.approx(1, abs=1e-4)
    assert all(row["change_percent_per_year"] is None for row in change.table)
    assert change.maps[0].shape == change.lesions[0].shape == change.visits[1].labels.shape
    saved = change.save(tmp_path)
    assert (tmp_path / "image_visit-1_dseg.nii.gz") in saved.files
    assert json.loads((tmp_path / "image_change.json").read_text())["NotMeasured"]["change_percent_per_year"]
    (tmp_path / "image_change.tsv").write_text("of someone else")
    with pytest.raises(InputError, match="is of other images"):
        change.save(tmp_path)
    assert change.save(tmp_path, stem="sub-b").paths["table"] == str(tmp_path / "sub-b_change.tsv")


def test_another_person_is_refused_before_anything_is_written(pair, tmp_path, capsys):
    assert run("longitudinal", "--visit", pair[0][0], "--visit", demo_path(), "-o", tmp_path / "out") == 2
    assert "does not show the same head" in capsys.readouterr().err
    assert not list(tmp_path.rglob("*.*"))


@pytest.mark.parametrize(
    ("count", "dates", "message"),
    [
        (1, None, "two visits or more"),
        (2, DATES[:1], "2 visits and 1 dates"),
        (2, ["2020-01-01", "31/01/2021"], "is no date"),
        (2, ["20201301", "20210101"], "is no date"),
        (2, ["2020-01-01", "71.5"], "all in one form"),
        (2, [70, float("nan")], "is no date"),
    ],
)
def test_dates_that_cannot_be_used_are_refused(count, dates, message):
    with pytest.raises(InputError, match=message):
        order_visits(count, dates)


def test_visits_go_by_their_dates():
    timeline = order_visits(3, ["2021-01-01T12:00", date(2019, 1, 1), "20200101"])
    assert timeline.order == [1, 2, 0] and timeline.warnings
    assert timeline.years == pytest.approx([0, 1, 2], abs=0.005)
    assert order_visits(2, ["70", 71.5]).years == [0, 1.5]


def test_visits_of_one_name_do_not_replace_each_other():
    stems = visit_stems(["a/scan_T1w.nii", "b/Scan_FLAIR.nii", "c/last.nii"])
    assert stems == ["scan_visit-1", "Scan_visit-2", "last"]
    assert shared_stem(["sub-1_ses-a", "sub-1_ses-b"]) == "sub-1"


def interval(own, ratio, lesion_ml, shown=(1, 1)):
    figures = [{"brain": (brain, "mL"), "wm_lesions": (0.0, "mL")} for brain in own]
    record = dict.fromkeys(["skull_percent", "lesion_counts", "pictures", "lesion_contrast"])
    record |= {"stems": ["a", "b"], "figures": figures, "ratios": {"brain": ratio}, "lesion_ml": lesion_ml}
    return record | {"contrast": "T1w", "shown": shown, "warnings": []}


def test_changes_are_chained_and_a_cut_off_visit_does_not_set_the_level():
    intervals = [interval((1000, 800), 0.99, 0.5, (0.8, 1)), interval((800, 980.1), 0.99, 0.25, (1, 0.8))]
    course = join_intervals(intervals, stem="x", years=[0, 0, 2])
    brain, lesions = ([row for row in course.rows if row["name"] == name] for name in ("brain", "wm_lesions"))
    assert [row["value"] for row in brain] == [1000, 990, 980.1]
    assert [row["change_percent_per_year"] for row in brain] == [None, None, -0.995]
    assert [(row["value"], row["change_percent"]) for row in lesions] == [(0, 0), (0.5, None), (0.75, None)]
    assert course.sidecar["NotMeasured"].keys() == {"wm_lesions", "change_percent_per_year"}


@pytest.mark.parametrize(
    ("column", "cells", "order", "years"),
    [
        ("acq_time", ["2022-01-01", "2021-01-01", "2020-01-01"], ["bl", "2", "10"], [0, 1, 2]),
        ("acq_time", ["2020-01-01", "2021-01-01", "2022-01-01"], ["10", "2", "bl"], [0, 1, 2]),
        ("age", [70.5, 72, 70], ["bl", "10", "2"], [0, 0.5, 2]),
        ("age", [72, None, 70], ["bl", "2", "10"], [0, None, 2]),
        ("mmse", [1, 2, 3], ["bl", "2", "10"], [None] * 3),
    ],
)
def test_sessions_go_by_time_and_never_by_the_alphabet(tmp_path, column, cells, order, years):
    labels, entries = ["10", "2", "bl"], []
    for name in *labels, "2_run-2":
        scan = place(tmp_path, f"sub-a_ses-{name}_T1w.nii")
        record = {"Inputs": {f"bids:raw:{scan.relative_to(tmp_path)}": ""}}
        entries.append(Entry(Path(f"sub-a_ses-{name}_provenance.json"), record, {}, {}, {}, {}, None))
    rows = [{"session_id": f"ses-{label}", column: cell} for label, cell in zip(labels, cells, strict=True)]
    write_tsv(tmp_path / "sub-a/sub-a_sessions.tsv", rows)
    (series,) = find_series(entries, Participants(tmp_path))
    assert [visit.stem for visit in series.visits] == [f"sub-a_ses-{label}" for label in order]
    assert series.years == pytest.approx(years, abs=0.01)
    assert "not sub-a_ses-2_run-2" in series.warnings[0] and len(series.warnings) == 1 + (None in years)


def test_a_study_recomputes_only_the_subject_with_a_new_visit(tmp_path, capsys):
    raw, out = new_study(tmp_path / "raw"), tmp_path / "out"
    for seed, name in enumerate(["a_ses-late", "a_ses-start", "b_ses-1"]):
        save_head(place(raw, f"sub-{name}_T1w.nii"), seed=seed)
    save_lesion(place(raw, "sub-a_ses-late_label-lesion_roi.nii"))
    times = {"ses-late": DATES[1], "ses-start": DATES[0]}
    write_tsv(
        raw / "sub-a/sub-a_sessions.tsv",
        [{"session_id": s, "acq_time": t, "MMSE": 28} for s, t in times.items()],
    )
    assert run("bids", raw, out, "participant", "--longitudinal") == 0
    assert "With one visit only, and so no change: sub-b" in capsys.readouterr().err

    save_head(place(raw, "sub-b_ses-2_T1w.nii"), seed=9)
    assert run("bids", raw, out, "participant", "--session-label", "2") == 0
    assert run("bids", raw, out, "group") == 0
    assert "The change of sub-b is missing or out of date" in capsys.readouterr().err
    assert run("bids", raw, out, "group", "--longitudinal") == 0
    assert "Change of subjects: 1 done, 1 up to date, 0 failed" in capsys.readouterr().err
    assert "no sessions or scans table" in (out / "sub-b/sub-b_change.json").read_text()

    rows = [row for row in read_table(out / "group_change.tsv") if row["name"] == "brain"]
    assert [row["session_id"] for row in rows] == ["ses-start", "ses-late", "ses-1", "ses-2"]
    assert (
        float(rows[1]["years"]) == pytest.approx(2, abs=0.01) and abs(float(rows[1]["change_percent"])) < 0.2
    )
    assert (rows[1]["mmse"], rows[3]["change_percent_per_year"]) == ("28", "n/a")
    assert (out / "sub-a/ses-late/anat/sub-a_ses-late_desc-lesionchange_dseg.tsv").is_file()
    assert 'href="./sub-a/sub-a_desc-change_report.html"' in (out / "group_report.html").read_text()

    assert run("bids", raw, out, "participant", "--participant-label", "b", "--regions") == 0
    assert run("bids", raw, out, "group") == 0
    kept = {(row["participant_id"], row["name"]) for row in read_table(out / "group_change.tsv")}
    assert kept >= {("sub-a", "brain"), ("sub-b", "brain"), ("sub-b", "Left-Thalamus")}
