"""What the group level flags, what it says once, and what its table calls things."""

import csv
import json
import re

import numpy as np
import pytest

from nipype_tissue.core.morphometry.regions import REGIONS, TOTALS
from nipype_tissue.io import find_scans, read_table
from nipype_tissue.reports import group as page_module
from nipype_tissue.workflows import summarise_study
from tests.ready_made import add_results
from tests.studies import new_study

THICK = "slices of {} mm are too thick to measure cortical thickness reliably; use a scan of 1.5 mm or less"
WEAK = "The contrast between grey and white matter is too weak (fit 0.4{}, under 0.5) for their volumes."
MASS = "A region of about 20 mL on the left is brighter. It may be a tumour, an infarct or an artefact."


@pytest.fixture
def folders(tmp_path):
    return new_study(tmp_path / "raw"), tmp_path / "out"


def summarise(folders, participants=None):
    if participants:
        (folders[0] / "participants.tsv").write_text("\n".join(participants))
    return summarise_study(find_scans(folders[0]), folders[1])


def to_look_at(group):
    section = group.report_file.read_text().partition('id="check"')[2].partition("</section>")[0]
    return re.findall(r"<dt>(sub-\d+)", section)


def test_what_holds_for_a_protocol_is_said_once_and_a_high_snr_is_no_fault(folders):
    for n in range(8):
        warnings = [THICK.format(2), WEAK.format(n)] + [MASS] * (n == 3)
        add_results(*folders, f"sub-{n:02}", mm=(1, 1, 2), snr=10 + n / 5, warnings=warnings)
    for n, snr in enumerate([30, 31, 29, 60, 30, 11], 8):
        add_results(*folders, f"sub-{n:02}", snr=snr, warnings=[WEAK.format(0)] * (n == 8))
    group = summarise(folders)
    assert group.outliers == {"sub-13": ["snr", "cnr", "cjv"]}
    assert to_look_at(group) == ["sub-03", "sub-08", "sub-13"]
    page = group.report_file.read_text()
    assert page.count("too thick") == 1 and page.count("too weak") == 2
    assert "All 8 scans of T1w at 1 \u00d7 1 \u00d7 2 mm: slices of 2 mm" in page
    assert (
        "voxel size: 1 \u00d7 1 \u00d7 2 mm (8 scans), 1 \u00d7 1 \u00d7 1 mm (6 scans)" in group.warnings[0]
    )
    row = read_table(group.table_file)[3]
    assert (row["voxel_size_mm"], row["warning_kinds"]) == (
        "1x1x2",
        "thick_slices,weak_contrast,abnormal_region",
    )


def test_a_tumour_needs_a_look_even_if_everyone_has_one(folders):
    for n in range(3):
        add_results(*folders, f"sub-{n}", warnings=[MASS])
    assert len(to_look_at(summarise(folders))) == 3


def test_a_volume_is_judged_against_age_site_and_head_size(folders):
    random, lines = np.random.default_rng(1), ["participant_id\tAge\tsex\tSite"]
    for n in range(36):
        age, tiv, site = (
            90 if n == 1 else random.integers(20, 50),
            1500 * random.uniform(0.8, 1.2),
            "ab"[n > 30],
        )
        gm = 0.55 * tiv * np.exp(-0.006 * age + 0.25 * (site == "b") + random.normal(0, 0.01))
        add_results(*folders, f"sub-{n:02}", gm=gm * (0.85 if n == 2 else 1), tiv=tiv)
        lines.append(f"sub-{n:02}\t{'89+' if n == 1 else age}\t{'FM'[n % 2]}\t{site}")
    assert {"sub-01", "sub-35"} <= summarise(folders).outliers.keys()
    group = summarise(folders, lines)
    assert list(group.outliers) == ["sub-02"] and "gm_ml" in group.outliers["sub-02"]
    page = group.report_file.read_text()
    assert "given its site, age, sex and intracranial volume" in page
    assert re.search(r'aria-label="GM against age">.*?</svg>', page)[0].count("<title>sub-") == 36


def test_the_table_keeps_the_user_s_names_and_signs_and_the_names_of_earlier_releases(folders):
    regions = [{"index": n, "name": region.name, "volume_ml": 2.0} for n, region in REGIONS.items()]
    further = [("lesion_count", 3, "1"), ("abnormal", 1.5, "mL"), ("new_count", 2, "1")]
    measures = [dict(zip(("name", "value", "unit"), row, strict=True)) for row in further]
    add_results(*folders, "sub-01", regions=regions, measures=measures)
    add_results(*folders, "sub-02")
    lines = [
        "participant_id\tMMSE\tBDI-II\tamyloid\tlesion_count",
        "sub-01\t29\t4\t+\t7",
        "sub-02\t2\t3\t-\t8",
    ]
    group = summarise(folders, lines)
    with group.table_file.open() as file:
        first, second = csv.DictReader(file, delimiter="\t")
    expected = {"MMSE": "29", "mmse": "29", "BDI-II": "4", "bdi_ii": "4", "amyloid": "+", "lesion_count": "7"}
    expected |= {"lesion_count_2": "3", "abnormal_ml": "1.5", "new_count": "2"}
    expected |= {"csf_ml": "300.0", "region_CSF_ml": "2.0", "CSF_ml_2": "2.0"}
    expected |= {
        "cortex_ml": "136.0",
        "deep_gm_ml": "28.0",
        "cerebellum_ml": "8.0",
        "occipital_lobe_ml": "16.0",
    }
    assert expected.items() <= first.items()
    assert (second["amyloid"], second["cortex_ml"], second["abnormal_ml"]) == ("-", "n/a", "n/a")
    dictionary = json.loads(group.table_file.with_suffix(".json").read_text())
    assert list(dictionary) == list(first) and read_table(group.table_file)[0]["mmse"] == "29"
    assert len({dictionary[name]["Description"] for name in ("csf_ml", "region_CSF_ml", "CSF_ml_2")}) == 3
    assert "ours is called lesion_count_2" in group.warnings[0]


def test_the_lobes_divide_the_cortex():
    lobes = [number for name, total in TOTALS.items() if name.endswith("_lobe") for number in total.regions]
    assert sorted(lobes) == sorted(TOTALS["cortex"].regions) and len(lobes) == 68


def test_the_page_has_a_thumbnail_of_each_scan_and_a_scan_s_methods(folders, monkeypatch):
    for n in range(3):
        add_results(*folders, f"sub-{n}", mm=(1, 1, 1 + n // 2))
    (folders[1] / "sub-1/anat/sub-1_report.html").write_text(
        '<li>no</li><section id="methods"><p class="methods">A &lt;b&gt; step.</p><li>Zhang (2001)</li>'
    )
    page = summarise(folders).report_file.read_text()
    assert page.count('src="data:image/jpeg') == 3
    assert (
        '"methods">A &lt;b&gt; step.</p>' in page and "<li>Zhang (2001)</li>" in page and ">no<" not in page
    )

    monkeypatch.setattr(page_module, "_MOST_EMBEDDED_BYTES", 100)
    add_results(*folders, "sub-2", mm=(2, 1, 1))
    sources = set(re.findall(r'src="\./([^"]+)"', summarise(folders).report_file.read_text()))
    assert {folders[1] / source for source in sources} == set((folders[1] / "group_thumbnails").iterdir())
    assert len(sources) == 2


def test_a_large_study_s_page_grows_by_a_row_and_a_thumbnail_for_each_scan(folders):
    regions = [{"index": n, "name": region.name, "volume_ml": 2.0} for n, region in REGIONS.items()]
    for n in range(101):
        add_results(*folders, f"sub-{n:03}", regions=regions)
    page = summarise(folders).report_file.read_text()
    assert len(re.findall("<[a-z]", page)) < 2000 + 30 * 101 and "<details open" not in page
