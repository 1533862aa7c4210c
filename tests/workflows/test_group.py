import json
import re
from urllib.parse import unquote

import pytest

from nipype_tissue.io import _provenance as provenance
from nipype_tissue.io import find_scans
from nipype_tissue.io.tables import read_table
from nipype_tissue.workflows import summarise_study
from tests.studies import new_study, place

ODD = '<img src="x"> & {{ 1 }}'


@pytest.fixture
def results(tmp_path):
    """Records of eight scans. The last has half the usual GM, and the first a warning."""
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
                "channels": [{"contrast": "T1w", **figures}],
            },
        }
        report = place(tmp_path / "out", f"{scan.stem}_report.html")
        report.touch()
        provenance.write_record(provenance.record_path(tmp_path / "out", study, scan), entries, [report])
    return study, tmp_path / "out"


def test_the_table_has_a_row_to_a_scan_and_every_column_is_described(results):
    group = summarise_study(*results)
    rows = read_table(group.table_file)
    dictionary = json.loads(group.table_file.with_suffix(".json").read_text())
    assert list(rows[0]) == list(dictionary)
    assert dictionary["gm_ml"]["Units"] == "mL"
    assert [row["participant_id"] for row in rows] == [f"sub-0{number}" for number in range(8)]
    expected = {"session_id": "ses-01", "gm_ml": "610.0", "gm_share": "0.432624", "snr": "21.0", "cjv": "n/a"}
    assert expected.items() <= rows[1].items()
    assert [row["warnings"] for row in rows] == ["1"] + ["0"] * 7
    assert [row["outliers"].split(",")[0] for row in rows] == ["n/a"] * 7 + ["gm_ml"]
    assert (list(group.outliers), group.missing, group.warnings) == (["sub-07_ses-01_acq-a+b"], {}, [])


def test_the_page_flags_the_outlier_links_each_report_and_keeps_names_as_text(results):
    page = summarise_study(*results).report_file.read_text()
    assert "Low GM:\n300 mL against 625." in page
    assert re.findall(r'class="flagged".*?<title>(sub-\d+)', page) == ["sub-07"] * page.count(
        'class="flagged"'
    )
    links = {unquote(link) for link in re.findall(r'href="\./([^"]+)"', page)}
    assert len(links) == 8 + 2 and all((results[1] / link).is_file() for link in links)
    assert "<img" not in page and page.count("&lt;img src=&#34;x&#34;&gt; &amp; {{ 1 }}") == 3


def test_missing_stale_and_unlike_results_are_named(results):
    study, out = results
    records = [provenance.record_path(out, study, scan) for scan in study.scans]
    records[1].unlink()
    study.scans[2].files[0].write_text("a new scan")
    study.scans[3].files[0].unlink()  # As after `datalad drop`, its results still count.
    records[4].write_text(records[4].read_text().replace('"auto"', '"otsu"'))
    group = summarise_study(study, out)
    assert [name[:6] for name in group.missing] == ["sub-01", "sub-02"]
    assert len(read_table(group.table_file)) == 6
    assert "differ in: method" in group.warnings[0]
    assert "has changed since it was segmented" in group.report_file.read_text()
