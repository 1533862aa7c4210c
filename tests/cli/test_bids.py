import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from collections import Counter, deque
from pathlib import Path

import nibabel as nb
import numpy as np
import pytest
from bids import BIDSLayout

from nipype_tissue.cli.main import main
from nipype_tissue.data import template_path
from nipype_tissue.io.tables.text import read_table
from nipype_tissue.options import MEASURE_OPTIONS
from nipype_tissue.studies import _as_workflow, _completion, _in_memory, _jobs
from nipype_tissue.workflows import RunResult
from tests.studies import contents, new_study, place, save_head, save_lesion

GOOD = ["sub-01", "sub-02_ses-a", "sub-02_ses-a_acq-x+y_part-mag"]
ONE, SPACE = ("--participant-label", "01", "--channels", "T2w"), "MNI152NLin2009cAsym:res-2"
COMMAND = [sys.executable, "-m", "nipype_tissue", "bids"]


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    """Two jobs at once, with one output folder and one work folder. Each has a broken subject."""
    folder = tmp_path_factory.mktemp("study")
    raw = new_study(folder / "raw")
    for seed, stem in enumerate(GOOD):
        save_head(place(raw, f"{stem}_T1w.nii{'.gz' * (seed != 1)}"), seed=seed)
    save_head(place(raw, "sub-01_T2w.nii.gz"), contrast="T2w", seed=5)
    save_lesion(place(raw, "sub-01_label-lesion_roi.nii.gz"))
    save_head(place(raw, "sub-02_ses-a_acq-x+y_part-phase_T1w.nii.gz"))
    nb.Nifti1Image(np.ones((20, 20, 20), np.float32), np.eye(4)).to_filename(place(raw, "sub-00_T1w.nii"))
    place(raw, "sub-03_T1w.nii.gz").write_text("not an image")
    (folder / "list.txt").write_text("participant_id,age\r\nsub-02,30\r\nsub-03,41\r\n", encoding="utf-16")

    before = contents(raw)
    common = [*COMMAND, raw, folder / "out", "participant", "-w", folder / "work", "--channels", "T2w"]
    choices = [
        ["--participant_label", "00", "sub-01", "--plugin", "Linear", "--omp-nthreads", "1"],
        ["--participant-label", folder / "list.txt", "--plugin", "MultiProc", "--mem-gb", "4"],
    ]
    jobs = [subprocess.Popen([*common, *choice], stderr=subprocess.PIPE, text=True) for choice in choices]
    endings = [(job.communicate()[1], job.returncode) for job in jobs]
    assert contents(raw) == before
    return folder, endings


@pytest.fixture
def copy(first_run, tmp_path):
    """The study and its results, moved elsewhere without the work folder and the broken subjects."""
    for name in ("raw", "out"):
        shutil.copytree(
            first_run[0] / name, tmp_path / name, ignore=shutil.ignore_patterns("sub-00", "sub-03")
        )
    return tmp_path


def app(folder, *options, level="participant"):
    return main(["bids", str(folder / "raw"), str(folder / "out"), level, *map(str, options)])


@pytest.fixture
def planned(monkeypatch):
    """The scans that the app would segment."""
    names = []

    def note(job, **options):
        names.append(job.scan.stem)
        return _jobs.Outcome(job, None)

    monkeypatch.setattr(_in_memory, "_run_job", note)
    monkeypatch.setattr(_in_memory, "_GB_PER_SCAN", 1e6)  # One at a time, so in this process.
    return names


def test_a_broken_subject_is_named_last_and_stops_no_other(first_run):
    folder, endings = first_run
    for (errors, status), broken in zip(endings, ["sub-00", "sub-03"], strict=True):
        assert status == 1
        assert errors.splitlines()[-1].startswith(f"{broken} failed: {folder / 'raw' / broken}")
        assert "Traceback" not in errors and "Waiting" not in errors
    records = (folder / "out").rglob("*_provenance.json")
    assert sorted(path.name.removesuffix("_provenance.json") for path in records) == GOOD
    assert sorted(path.name for path in (folder / "out").glob("sub-*")) == ["sub-01", "sub-02"]


def test_the_lesion_and_the_further_channel_are_used(first_run):
    anat = first_run[0] / "out/sub-01/anat"
    volumes = {row["name"]: float(row["volume_ml"]) for row in read_table(anat / "sub-01_volumes.tsv")}
    assert volumes["lesion"] == pytest.approx(64 * (4 * 0.92) ** 3 / 1000, abs=0.01)
    assert 1300 < volumes["total"] < 1900
    channels = json.loads((anat / "sub-01_provenance.json").read_text())["Quality"]["channels"]
    assert [channel["contrast"] for channel in channels] == ["T1w", "T2w"]
    sources = json.loads((anat / "sub-01_dseg.json").read_text())["Sources"]
    assert sources == [
        f"bids:raw:sub-01/anat/sub-01_{end}.nii.gz" for end in ("T1w", "T2w", "label-lesion_roi")
    ]
    assert [row["name"] for row in read_table(anat / "sub-01_desc-mixel_dseg.tsv")][:2] == ["CSF", "CSF/GM"]


@pytest.fixture(scope="module")
def measured(first_run, tmp_path_factory):
    """The study after sub-01 has gained every measure, and the options for that."""
    folder = tmp_path_factory.mktemp("measured")
    for name in ("raw", "out"):
        shutil.copytree(first_run[0] / name, folder / name, ignore=shutil.ignore_patterns("sub-00", "sub-03"))
    grey = nb.load(template_path("2mm_gm"))
    nb.Nifti1Image((grey.get_fdata() > 0.5).astype(np.uint8), grey.affine).to_filename(folder / "mine.nii")
    (folder / "mine.tsv").write_text("index\tname\n1\tgrey\n")
    options = [
        *ONE,
        "--regions",
        "--thickness",
        "--output-spaces",
        SPACE,
        "--region-atlas",
        folder / "mine.nii",
    ]
    assert app(folder, *options) == 0
    assert app(folder, level="group") == 0
    return folder, options


def test_the_group_table_has_a_scan_s_own_measures(measured):
    anat = measured[0] / "out/sub-01/anat"
    first, second, _ = read_table(measured[0] / "out/group_volumes.tsv")
    regions = {row["name"]: row for row in read_table(anat / "sub-01_regions.tsv")}
    expected = {
        "left_hippocampus_ml": regions["Left-Hippocampus"]["volume_ml"],
        "ctx_rh_precentral_thickness_mm": regions["ctx-rh-precentral"]["thickness_mm"],
        "mine_grey_ml": read_table(anat / "sub-01_desc-mine_regions.tsv")[0]["volume_ml"],
    }
    for column, value in expected.items():
        assert (float(first[column]), second[column]) == (float(value), "n/a")
    for row in read_table(anat / "sub-01_measures.tsv"):
        unit = "" if row["unit"] in ("1", "count") else f"_{row['unit'].lower()}"
        assert first[row["name"] + unit] == row["value"]
    assert float(first["ventricles_ml"]) > 0 and float(first["mean_thickness_mm"]) > 0


@pytest.fixture
def measured_copy(measured, tmp_path):
    return shutil.copytree(measured[0], tmp_path / "measured")


def test_a_run_that_names_fewer_measures_keeps_them_all(measured, measured_copy, planned):
    for options in (
        (),
        ("--regions",),
        ("--output-spaces", SPACE),
        ("--region-atlas", measured_copy / "mine.nii"),
    ):
        assert app(measured_copy, *ONE, *options) == 0
    assert planned == [] and contents(measured_copy / "out/sub-01") == contents(measured[0] / "out/sub-01")


def test_measures_that_were_added_to_stored_tissues_are_those_of_one_whole_run(measured_copy):
    anat = measured_copy / "out/sub-01/anat"
    added = contents(anat)
    (anat / "sub-01_volumes.tsv").unlink()
    assert app(measured_copy, *ONE) == 0
    whole = contents(anat)
    assert list(added) == list(whole)
    for name in whole:
        if name.endswith(".json"):  # A sidecar has the warnings that were known when it was written.
            varying = {"Warnings": None, "Outputs": None}
            assert json.loads(added[name]) | varying == json.loads(whole[name]) | varying, name
        elif name.endswith(".html"):  # The later steps' sentences may come in another order.
            ours, theirs = (Counter(re.split(rb"[\s<>]+", page[name])) for page in (added, whole))
            assert not (ours - theirs) + (theirs - ours)
        else:
            assert added[name] == whole[name], name


@pytest.fixture
def jobs(monkeypatch):
    """What the app would do to each scan."""
    found = []
    monkeypatch.setattr(
        _in_memory, "_run_job", lambda job, threads: found.append(job) or _jobs.Outcome(job, None)
    )
    return found


@pytest.mark.parametrize(
    ("options", "steps"),
    [
        ("--output-spaces MNI152NLin2009cAsym", {"template_space"}),
        ("--5tt", {"regions", "thickness", "five_tt"}),
    ],
)
def test_only_what_is_missing_is_computed(measured_copy, jobs, options, steps):
    app(measured_copy, *ONE, *options.split())
    names = {step.name for step in _completion.missing_steps(jobs[0])}
    assert names & {"classify", "skull_strip", "regions", "thickness", "template_space", "five_tt"} == steps


def test_a_measure_goes_only_when_it_is_removed(measured, measured_copy, jobs):
    (measured_copy / "mine.tsv").write_text("index\tname\n1\tcortex\n")
    for options in (
        ("--beta", 0.123),
        ("--region-atlas", measured_copy / "mine.nii"),
        ("--remove", "mine", "thickness"),
    ):
        assert app(measured_copy, *ONE, *options) == 0
    kept = [
        {name: job.options.get(name) for name in MEASURE_OPTIONS if job.options.get(name)} for job in jobs
    ]
    usual = {"regions": True, "output_spaces": [SPACE]}
    assert kept == [
        {**usual, "thickness": True, "region_atlas": [str(measured[0] / "mine.nii")]},
        {**usual, "thickness": True, "region_atlas": [str(measured_copy / "mine.nii")]},
        usual,
    ]
    assert [job.record for job in jobs] == [None] * 3


def test_the_results_of_an_atlas_that_is_gone_are_not_dropped_in_silence(measured_copy, jobs, capsys):
    record = measured_copy / "out/sub-01/anat/sub-01_provenance.json"
    record.write_text(record.read_text().replace("mine.nii", "gone.nii"))
    assert app(measured_copy, *ONE) == 0
    assert app(measured_copy, *ONE, "--beta", 0.123) == 1 and jobs == []
    assert "drop them with --remove mine" in capsys.readouterr().err


def test_the_official_validator_passes_the_derivatives(measured, tmp_path):
    copy = shutil.copytree(measured[0], tmp_path / "copy")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    if not (validator := shutil.which("bids-validator-deno", path=path)):
        pytest.skip("bids-validator-deno is not installed")

    def errors():
        environment = {**os.environ, "DENO_NO_UPDATE_CHECK": "1"}
        done = subprocess.run(
            [validator, "--format", "json", copy / "out"], capture_output=True, env=environment
        )
        return [
            issue for issue in json.loads(done.stdout)["issues"]["issues"] if issue["severity"] == "error"
        ]

    assert errors() == []
    (copy / "out/sub-01/anat/sub-01_desc-preproc_T1w.json").write_text("{}")
    assert "SkullStripped" in str(errors())


def test_smriprep_s_queries_find_one_of_each(first_run):
    # The "baseline" queries of sMRIPrep 0.19's io_spec.json.
    queries = [
        {"desc": "preproc", "suffix": "T1w"},
        {"desc": "brain", "suffix": "mask"},
        {"desc": None, "suffix": "dseg"},
        {"desc": "preproc", "suffix": "T2w"},
        *({"label": tissue, "suffix": "probseg"} for tissue in ("GM", "WM", "CSF")),
    ]
    layout = BIDSLayout(first_run[0] / "out", config=["bids", "derivatives"], validate=False)
    common = {"subject": "01", "datatype": "anat", "space": None, "extension": [".nii.gz", ".nii"]}
    found = [layout.get(**common, **query) for query in queries]
    assert [len(files) for files in found] == [1] * len(queries)
    assert len({(image.shape, image.affine.tobytes()) for image in (nb.load(f[0].path) for f in found)}) == 1


def test_a_second_run_touches_nothing(copy, planned, capsys):
    assert app(copy, "--channels", "T2w") == 0  # It notes the study's new place.
    times = {path: path.stat().st_mtime_ns for path in (copy / "out").rglob("*") if path.is_file()}
    os.utime(copy / "raw/sub-01/anat/sub-01_T1w.nii.gz")
    assert app(copy, "--channels", "T2w", "--no-report", "--method", "auto", "--bias", "--threads", 1) == 0
    assert planned == []
    assert times == {path: path.stat().st_mtime_ns for path in (copy / "out").rglob("*") if path.is_file()}
    assert "0 done, 3 up to date" in capsys.readouterr().err


def rewrite_keeping_size_and_time(path):
    status, content = path.stat(), path.read_bytes()
    path.write_bytes(content[:-4] + bytes([content[-4] ^ 1]) + content[-3:])
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


@pytest.mark.parametrize(
    ("name", "change", "redone"),
    [
        ("raw/sub-02/ses-a/anat/sub-02_ses-a_T1w.nii", rewrite_keeping_size_and_time, "sub-02_ses-a"),
        ("raw/sub-01/anat/sub-01_label-lesion_roi.nii.gz", Path.unlink, "sub-01"),
        ("out/sub-01/anat/sub-01_label-GM_probseg.json", Path.unlink, "sub-01"),
        ("out/sub-01/anat/sub-01_dseg.nii.gz", rewrite_keeping_size_and_time, "sub-01"),
        ("out/sub-01/anat/sub-01_provenance.json", lambda path: path.write_text("[]"), "sub-01"),
    ],
)
def test_only_the_scan_that_is_out_of_date_is_done_again(copy, planned, name, change, redone):
    change(copy / name)
    app(copy, "--channels", "T2w")
    assert planned == [redone]


def test_another_option_or_algorithm_version_dates_every_scan(copy, planned, monkeypatch, capsys):
    app(copy, "--channels", "T2w", "--beta", 0.123)
    assert "3 scans will be replaced. These differ: parameters." in capsys.readouterr().err
    assert len(planned) == 3
    monkeypatch.setattr(_jobs, "source_digest", lambda: "newer")
    app(copy, "--channels", "T2w")
    assert len(planned) == 6


def test_atlases_reach_the_workflow_and_a_changed_one_dates_the_results(copy, monkeypatch):
    atlases, records = copy / "atlases", []
    atlases.mkdir()
    image = nb.load(save_head(atlases / "a_T1w.nii", seed=9))
    shutil.copy(copy / "out/sub-01/anat/sub-01_dseg.nii.gz", atlases / "a_dseg.nii.gz")

    def note(workflow, **options):
        assert any("atlases" in name for name in workflow.list_node_names())
        records.append(workflow.get_node("sub-01.record").inputs.entries["Settings"]["atlases"])
        return RunResult()

    monkeypatch.setattr(_as_workflow, "run_workflow", note)
    for seed in (9, 9, 10):
        save_head(Path(image.get_filename()), seed=seed)
        assert app(copy, "--participant-label", "01", "--atlases", atlases, "--plugin", "Linear") == 0
    assert records[0] == records[1] != records[2]


def test_a_run_in_memory_restores_the_bits_that_the_workflows_wrote_without_nipype(copy):
    before = [contents(folder) for folder in sorted(copy.glob("out/sub-*"))]
    for name in "sub-01/anat/sub-01", "sub-02/ses-a/anat/sub-02_ses-a":
        (copy / f"out/{name}_dseg.nii.gz").unlink()
    script = "import sys; sys.modules['nipype'] = None; from nipype_tissue.cli.main import main; exit(main())"
    arguments = ["bids", copy / "raw", copy / "out", "participant", "--channels", "T2w"]
    done = subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True, text=True)
    assert "2 done, 1 up to date, 0 failed" in done.stderr and "\r" not in done.stderr
    assert [contents(folder) for folder in sorted(copy.glob("out/sub-*"))] == before


def test_a_terminal_gets_a_bar_with_the_time_left(copy, planned, monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    app(copy, "--beta", 0.123)
    assert re.search(r"\[#+ +\] 1 of 3 scans, about \d+ s left", capsys.readouterr().err)


def die_on_one(job):
    if job == "fatal":
        os.kill(os.getpid(), signal.SIGKILL)
    time.sleep(0.1)
    return _jobs.Outcome(job, None)


def test_in_memory_too_a_killed_process_fails_its_own_scan_alone():
    outcomes = list(_in_memory._in_processes(die_on_one, deque(["a", "fatal", "b", "c", "d"]), 2))
    assert sorted(outcome.job for outcome in outcomes if not outcome.error) == ["a", "b", "c", "d"]
    assert [outcome.job for outcome in outcomes if "killed" in str(outcome.error)] == ["fatal"]


def test_in_memory_a_scan_that_fails_stops_no_other(copy, capsys):
    for subject in "78":
        image = nb.Nifti1Image(np.ones((20, 20, 20), np.float32), np.eye(4))
        image.to_filename(place(copy / "raw", f"sub-0{subject}_T1w.nii"))
    assert app(copy, "--participant-label", "07", "08") == 1
    lines = capsys.readouterr().err.splitlines()[-2:]
    assert [line[:13] for line in lines] == ["sub-07 failed", "sub-08 failed"] and "same value" in lines[1]


def test_results_that_a_new_run_does_not_give_are_removed(copy, capsys):
    anat = copy / "out/sub-01/anat"
    (anat / "sub-01_notes.txt").write_text("mine")
    before = set(contents(anat))
    assert app(copy, "--participant-label", "01", "--no-report") == 0
    gone = {"sub-01_desc-preproc_T2w.nii.gz", "sub-01_desc-preproc_T2w.json", "sub-01_report.html"}
    only_with_lesions = {"sub-01_desc-lesions_dseg.tsv"}
    assert set(contents(anat)) - only_with_lesions == before - gone - only_with_lesions
    assert "not from this run" not in capsys.readouterr().err


def test_an_edited_or_unrecorded_leftover_is_named_and_kept(copy, capsys):
    anat = copy / "out/sub-01/anat"
    kept = [
        anat / "sub-01_desc-lesion_probseg.nii.gz",
        anat / "sub-01_desc-mixel_dseg.nii.gz",
        anat / "sub-01_desc-vessel_probseg.nii.gz",
    ]
    for path in kept:
        path.write_text("mine")
    assert app(copy, "--participant-label", "01", "--no-report", "--method", "kmeans") == 0
    assert [path.read_text() for path in kept] == ["mine"] * len(kept)
    errors = capsys.readouterr().err
    assert errors.count("is not from this run") == len(kept) and all(str(path) in errors for path in kept)


def test_the_user_s_additions_to_the_shared_files_are_kept(copy, planned):
    described = copy / "out/dataset_description.json"
    described.write_text(json.dumps({**json.loads(described.read_text()), "License": "CC0"}))
    (copy / "out/.bidsignore").write_text("notes/\n")
    app(copy)
    description = json.loads(described.read_text())
    assert (description["License"], description["DatasetLinks"]) == ("CC0", {"raw": (copy / "raw").as_uri()})
    own, *ours = (copy / "out/.bidsignore").read_text().splitlines()
    assert own == "notes/" and {"*_report.*", "*_thickness.*", "*_xfm.*"} <= set(ours)
    assert not {"*_dseg.*", "*_probseg.*", "*_mask.*"} & set(ours)


@pytest.mark.parametrize("level", ["participant", "group"])
@pytest.mark.parametrize("at_the_same_path", [False, True])
def test_another_study_may_not_write_into_the_folder(copy, planned, capsys, level, at_the_same_path):
    if at_the_same_path:  # As a container mounts it.
        app(copy, "--channels", "T2w")
    shutil.rmtree(copy / "raw")
    new_study(copy / "raw", "Another" if at_the_same_path else "A small study")
    save_head(place(copy / "raw", "sub-01_T1w.nii.gz"), seed=77)
    before = contents(copy / "out")
    assert app(copy, level=level) == 2
    assert "another study: they were made from another sub-01_T1w.nii.gz" in capsys.readouterr().err
    assert contents(copy / "out") == before and planned == []


def test_a_study_that_has_moved_grown_and_been_renamed_is_the_same(copy, planned):
    save_head(place(new_study(copy / "raw", "A larger study"), "sub-07_T1w.nii"), seed=7)
    assert app(copy, "--channels", "T2w") == 0
    assert planned == ["sub-07"]


def test_a_t2w_s_results_do_not_replace_those_of_the_t1w_beside_it(copy, planned, capsys):
    assert app(copy, "--participant-label", "01", "--suffix", "T2w") == 1
    assert planned == [] and "would replace those of sub-01_T1w.nii.gz" in capsys.readouterr().err


def test_the_run_names_what_it_passes_over_and_what_fmriprep_needs(copy, planned, capsys):
    save_head(place(copy / "raw", "sub-02_ses-b_T1w.nii"))
    app(copy)
    errors = capsys.readouterr().err
    assert "Not used (not a magnitude image): sub-02/ses-a/anat/sub-02_ses-a_acq-x+y_part-phase" in errors
    assert "sub-02 has T1w scans in several sessions" in errors and "sessionwise" in errors
    assert "sub-02_ses-a has several T1w scans in one session" in errors


def test_a_killed_worker_fails_its_own_scan_alone(copy, monkeypatch, capsys):
    def run(workflow, **options):
        if any(name.startswith("sub-01.") for name in workflow.list_node_names()):
            raise RuntimeError(_as_workflow.WORKER_KILLED)
        return RunResult()

    monkeypatch.setattr(_as_workflow, "run_workflow", run)
    assert app(copy, "--beta", 0.123, "--plugin", "MultiProc") == 1
    assert "2 done, 0 up to date, 1 failed" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("raw raw participant", "holds the raw data"),
        ("raw raw/sub-01/anat participant", "holds the raw data"),
        ("raw other participant", "did not make"),
        ("raw/sub-01 new participant", "no dataset_description.json"),
        ("nowhere new participant", "not a folder"),
        ("raw new group", "participant level first"),
        ("raw new participant --participant-label 07", "no sub-07"),
        ("raw new participant --participant-label list.txt", "does not exist"),
        ("raw new participant --plugin SLURM", "work folder"),
        ("raw new participant --atlases other", "other"),
        ("raw new participant --output-spaces fsaverage", "fsaverage"),
        ("raw new participant --region-atlas absent.nii", "absent.nii"),
        ("raw new participant --remove thicknes", "no measure 'thicknes'"),
        ("raw new participant --5tt --remove 5tt", "both asked for"),
        ("raw new participant --plugin Sloorm", "no plugin"),
    ],
)
def test_a_mistake_gets_one_line_and_writes_nothing(tmp_path, monkeypatch, capsys, arguments, cause):
    monkeypatch.chdir(tmp_path)
    save_head(place(new_study(tmp_path / "raw"), "sub-01_T1w.nii"))
    new_study(tmp_path / "other")
    before = contents(tmp_path)
    assert main(["bids", *arguments.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert contents(tmp_path) == before
