import html
import json
import re
import shutil
import subprocess
from urllib.parse import unquote

import pytest

from nipype_tissue.cli.main import main
from nipype_tissue.io import find_scans
from nipype_tissue.io.bids import provenance
from nipype_tissue.io.tables.text import read_table, write_tsv
from nipype_tissue.workflows import summarise_study
from tests.studies import new_study, place

ODD = '<img src="x"> & {{ 1 }}'


@pytest.fixture
def results(tmp_path):
    """Records of eight scans. 0 has a warning, 5 no tables, 6 a poor fit and 7 little GM."""
    raw = new_study(tmp_path / "raw", ODD)
    for number in range(8):
        place(raw, f"sub-0{number}_ses-01_acq-a+b_T1w.nii").write_text(str(number))
    study = find_scans(raw)
    for number, scan in enumerate(study.scans):
        volumes = {"GM": 300.0 if number == 7 else 600.0 + 10 * number, "WM": 500.0, "CSF": 300.0}
        volumes["total"] = sum(volumes.values())
        figures = {"snr": 20.0 + number, "cnr": 2.5, "cjv": None, "bias_low": 0.9, "bias_high": 1.1}
        entries = {
            "Settings": {"method": "auto"},
            "Inputs": provenance.input_digests(raw, scan.sources),
            "Warnings": [ODD] * (number == 0),
            "Quality": {
                "volumes_ml": volumes,
                "shares": {name: volume / volumes["total"] for name, volume in volumes.items()},
                "fit": 0.5 if number == 6 else 0.9,
                "channels": [{"contrast": "T1w", **figures}],
            },
        }
        report = place(tmp_path / "out", f"{scan.stem}_report.html")
        report.touch()
        tables = {
            "measures": [{"name": "tiv", "value": 990.0 + 5 * number}, {"name": "wm_lesions", "value": None}],
            "regions": [
                {"index": 17, "name": "Left-Hippocampus", "volume_ml": 4.0 + number},
                {"index": 1024, "name": "ctx-lh-precentral", "volume_ml": 13.0, "thickness_mm": 2.5},
            ],
            "desc-mine_regions": [{"index": index, "name": "=1+1", "volume_ml": index} for index in (1, 2)],
        }
        outputs = [
            write_tsv(report.with_name(f"{scan.stem}_{end}.tsv"), rows)
            for end, rows in tables.items()
            if number != 5
        ]
        provenance.write_record(
            provenance.record_path(tmp_path / "out", study, scan), entries, [report, *outputs]
        )
    return study, tmp_path / "out"


def test_the_table_has_a_row_to_a_scan_and_every_column_is_described(results):
    group = summarise_study(*results)
    rows = read_table(group.table_file)
    dictionary = json.loads(group.table_file.with_suffix(".json").read_text())
    assert group.table_file.read_text().split("\n")[0].split("\t") == list(dictionary)
    assert dictionary["gm_ml"]["Units"] == "mL"
    assert [row["participant_id"] for row in rows] == [f"sub-0{number}" for number in range(8)]
    expected = {"session_id": "ses-01", "gm_ml": "610.0", "gm_share": "0.432624", "snr": "21.0", "cjv": "n/a"}
    assert expected.items() <= rows[1].items()
    assert [row["warnings"] for row in rows] == ["1"] + ["0"] * 7
    assert [row["outliers"].split(",")[0] for row in rows] == ["n/a"] * 6 + ["fit", "gm_ml"]
    assert (list(group.outliers)[-1], group.missing, group.warnings) == ("sub-07_ses-01_acq-a+b", {}, [])


def test_the_page_flags_the_outlier_links_each_report_and_keeps_names_as_text(results):
    page = summarise_study(*results).report_file.read_text()
    assert "Low GM:\n300 mL against 630." in page
    assert set(re.findall(r'class="flagged".*?<title>(sub-\d+)', page)) == {"sub-06", "sub-07"}
    links = {unquote(link) for link in re.findall(r'href="\./([^"]+)"', page)}
    assert len(links) == 8 + 2 and all((results[1] / link).is_file() for link in links)
    assert "<img" not in page and page.count("&lt;img src=&#34;x&#34;&gt; &amp; {{ 1 }}") == 3


def test_missing_stale_and_unlike_results_are_named(results):
    study, out = results
    records = [provenance.record_path(out, study, scan) for scan in study.scans]
    records[1].unlink()
    study.scans[2].files[0].write_text("a new scan")
    study.scans[3].files[0].unlink()  # As after `datalad drop`, its results still count.
    records[4].write_text(records[4].read_text().replace('"auto"', '"otsu", "regions": true'))
    group = summarise_study(study, out)
    assert [name[:6] for name in group.missing] == ["sub-01", "sub-02"]
    assert len(read_table(group.table_file)) == 6
    assert "differ in: method." in group.warnings[0]
    assert "has changed since it was segmented" in group.report_file.read_text()


def test_measures_and_regions_are_gathered_and_are_n_a_where_a_scan_has_none(results):
    rows = read_table(summarise_study(*results).table_file)
    expected = {
        "tiv_ml": "995.0",
        "left_hippocampus_ml": "5.0",
        "ctx_lh_precentral_thickness_mm": "2.5",
        "mine_=1+1_2_ml": "2.0",
    }
    assert {**expected, "fit": "0.9", "wm_lesions_ml": "n/a"}.items() <= rows[1].items()
    assert [rows[5][column] for column in expected] == ["n/a"] * 4
    assert "left_hippocampus_thickness_mm" not in rows[1]


def test_participants_and_sessions_are_joined_as_they_are_written(results):
    study, out = results
    lines = [
        "participant_id;Age;site;fit",
        "sub-00;31;007;yes",
        "01;n/a;=1+1;no",
        "sub-02;40;a;",
        "sub-02;41;a;",
        "sub-99;1;;",
    ]
    (study.root / "participants.tsv").write_text("\r\n".join(lines), encoding="utf-16")
    (study.root / "participants.json").write_text('{"Age": {"Units": "years"}}')
    (study.root / "sub-00/sub-00_sessions.tsv").write_text("session_id\tage\nses-02\t35\nses-01\t32\n")
    group = summarise_study(study, out)
    cells = [[row[key] for key in ("age", "site", "fit_2", "fit")] for row in read_table(group.table_file)]
    assert cells[:4] == [
        ["32", "007", "yes", "0.9"],
        ["n/a", "=1+1", "no", "0.9"],
        ["n/a", "a", "n/a", "0.9"],
        ["n/a", "n/a", "n/a", "0.9"],
    ]
    assert "\t'=1+1\t" in group.table_file.read_text()
    assert json.loads(group.table_file.with_suffix(".json").read_text())["age"]["Units"] == "years"
    assert list(group.missing) == ["sub-99"]
    assert "sub-02 that disagree" in group.warnings[0] and "no row for sub-03" in group.warnings[1]


def group_level(results, capsys, *options):
    study, out = results
    assert main(["bids", str(study.root), str(out), "group", *options]) == 0
    return [
        row["participant_id"][-1] for row in read_table(out / "group_volumes.tsv")
    ], capsys.readouterr().err


def test_a_scan_loses_its_row_when_a_mask_comes_or_goes_or_a_table_is_edited(results, capsys):
    study, out = results
    place(study.root, "sub-00_ses-01_label-lesion_roi.nii").write_text("new")
    path = provenance.record_path(out, study, study.scans[1])
    record = json.loads(path.read_text())
    record["Inputs"]["bids:raw:sub-01/anat/sub-01_label-lesion_roi.nii"] = "0"
    path.write_text(json.dumps(record))
    next(out.rglob("sub-02*_measures.tsv")).write_text("name\tvalue\ntiv\t1\n")
    study.scans[3].files[0].rename(place(study.root, "sub-03_ses-01_T1w.nii"))
    rows, errors = group_level(results, capsys)
    assert rows == list("4567")
    for cause in (
        "roi.nii has been added",
        "roi.nii has been removed",
        "measures.tsv has been changed",
        "no longer in",
    ):
        assert cause in errors


def test_results_count_once_the_raw_folders_are_gone(results, capsys):
    shutil.rmtree(results[0].root / "sub-01")
    rows, errors = group_level(results, capsys)
    assert len(rows) == 8 and "raw files of sub-01_ses-01_acq-a+b are gone" in errors
    shutil.rmtree(results[0].root)
    rows, errors = group_level(results, capsys, "--participant-label", "01", "02", "--session-label", "01")
    assert len(rows) == 8 and "raw files of all scans are gone" in errors


@pytest.mark.parametrize("choice", ["--participant-label 02", "--bids-filter-file filter.json"])
def test_a_choice_of_scans_gets_its_own_table_and_leaves_the_study_s_whole(
    results, capsys, monkeypatch, tmp_path, choice
):
    study, out = results
    monkeypatch.chdir(tmp_path)
    (tmp_path / "filter.json").write_text('{"t1w": {"subject": "02"}}')
    provenance.record_path(out, study, study.scans[4]).unlink()
    group_level(results, capsys)
    whole = [(out / name).read_bytes() for name in ("group_volumes.tsv", "group_report.html")]
    rows, errors = group_level(results, capsys, *choice.split())
    assert rows == list("0123567") and "a table of their own" in errors
    assert [(out / name).read_bytes() for name in ("group_volumes.tsv", "group_report.html")] == whole
    assert [row["participant_id"] for row in read_table(out / "group_desc-chosen_volumes.tsv")] == ["sub-02"]
    assert "./group_desc-chosen_volumes.tsv" in (out / "group_desc-chosen_report.html").read_text()


def test_a_click_sorts_a_table_by_number_with_missing_values_last(results, tmp_path):
    if not (browser := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    page = summarise_study(*results).report_file.read_text()
    # The page's policy lets only its own script run, so the clicks come from the page around it.
    outer = f"""<iframe srcdoc="{html.escape(page)}" onload="
        const table = this.contentDocument.querySelector('#scans table');
        const heading = [...table.tHead.rows[0].cells].find(cell => cell.textContent.startsWith('Intra'));
        const order = () => [...table.tBodies[0].rows].map(row => row.cells[0].textContent[5]).join('');
        const click = () => (heading.click(), order());
        document.body.textContent = `sorted ${{click()}} ${{click()}}`"></iframe>"""
    (tmp_path / "outer.html").write_text(f'<meta charset="utf-8">{outer}', encoding="utf-8")
    options = [
        "--headless",
        "--no-sandbox",
        "--disable-background-networking",
        f"--user-data-dir={tmp_path / 'profile'}",
        "--dump-dom",
    ]
    done = subprocess.run(
        [browser, *options, (tmp_path / "outer.html").as_uri()], capture_output=True, text=True, timeout=120
    )
    assert "sorted 01234675 76432105" in done.stdout
