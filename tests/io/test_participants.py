"""The tables of participants, sessions and scans, as people keep them."""

from datetime import datetime
from pathlib import Path

import pytest

from nipype_tissue.io.bids.participants import Participants

BASELINE = "participant_id\tMMSE\tsex\nsub-01\t29\tF\nsub-02\t28\tM\n"
SCAN = Path("sub-01/ses-02/anat/sub-01_ses-02_T1w.nii.gz")


def study(root, **tables):
    """A keyword is a file's name, with ``own`` for the sessions table of sub-01."""
    names = {"own": "sub-01/sub-01_sessions.tsv", "scans": "sub-01/ses-02/sub-01_ses-02_scans.tsv"}
    (root / SCAN).parent.mkdir(parents=True)
    for name, text in {"participants": BASELINE, **tables}.items():
        (root / names.get(name, f"{name}.tsv")).write_text(text)
    return Participants(root)


@pytest.mark.parametrize("empty", ["n/a", ""])
@pytest.mark.parametrize(
    ("table", "text"),
    [
        ("own", "session_id\tmmse\nses-01\t27\nses-02\t{}\n"),
        ("own", "Session,MMSE\n1,27\n2,{}\n"),
        ("sessions", "participant_id\tsession_id\tMMSE\nsub-01\tses-01\t27\nsub-01\tses-02\t{}\n02\t01\t9\n"),
        ("sessions", "session_id\tMMSE\nses-01\t27\nses-02\t{}\n"),
        ("participants", "participant_id\tsession\tMMSE\nsub-01\t01\t27\nsub-01\t02\t{}\n"),
    ],
)
def test_a_visit_has_its_own_score_or_none_and_never_the_baseline_s(tmp_path, table, text, empty):
    people = study(tmp_path, **{table: text.format(empty)})
    assert [people.values("sub-01", f"ses-0{n}").get("mmse") for n in (1, 2)] == ["27", None]
    assert (people.names["mmse"], people.doubts()) == ("MMSE", [])
    assert "mmse" not in people.values("sub-01", "ses-03")
    assert people.doubts() == [
        f"{'sub-01_sessions' if table == 'own' else table}.tsv has no row for sub-01_ses-03."
    ]


def test_a_baseline_that_stands_for_several_visits_is_named(tmp_path):
    people = study(tmp_path, own="session_id\tMMSE\nses-01\t27\n")
    assert people.values("sub-01", "ses-01") == {"mmse": "27", "sex": "F"}
    assert [people.values("sub-02", session)["mmse"] for session in ("ses-01", "ses-02")] == ["28", "28"]
    (doubt,) = people.doubts()
    assert "gives sub-02 a value of MMSE" in doubt


def test_a_row_that_lacks_a_cell_is_not_shifted_and_spoils_no_other(tmp_path):
    people = study(
        tmp_path, participants="participant_id\tage\tmmse\tgroup\nsub-01\t24\tpatient\n02\t70\t\t\n"
    )
    assert [people.values(subject, None) for subject in people.subjects()] == [{}, {"age": "70"}]
    (doubt,) = people.doubts()
    assert "line 2, has 3 cells under 4 column names, so the cells of sub-01 are n/a" in doubt


@pytest.mark.parametrize(
    ("tables", "date", "age", "why_not"),
    [
        ({"own": "session_id\tacq_time\tage\nses-02\t2024-03-01\t70,5\n"}, datetime(2024, 3, 1), 70.5, ""),
        (
            {
                "own": "session_id\tacq_time\nses-02\t2024-03-01\n",
                "scans": f"filename\tacq_time\nx.nii\tn/a\nanat/{SCAN.name}\t2024-03-02T10:30:00.5Z\n",
            },
            datetime(2024, 3, 2, 10, 30, 0, 500000),
            None,
            "",
        ),
        ({"own": "session_id\tacq_time\nses-02\t01/02/2024\n"}, None, None, "is not a date"),
        ({"own": "session_id\tage\nses-02\t89+\n"}, None, None, "'89+', is not a number"),
        ({"participants": "participant_id\tage\nsub-01\t70\n"}, None, None, "no sessions or scans table"),
    ],
)
def test_when_a_scan_was_made(tmp_path, tables, date, age, why_not):
    visit = study(tmp_path, **tables).when(tmp_path / SCAN)
    assert (visit.date, visit.age) == (date, age)
    assert why_not in visit.why_not and bool(why_not) == bool(visit.why_not)
