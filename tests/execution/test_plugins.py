"""What reaches a scheduler, with stand-ins for its commands. tests/cluster has the real Slurm."""

import os
import re
import shlex
import subprocess
import sys

import nibabel as nb
import numpy as np
import pytest
from nipype import IdentityInterface, Node, Workflow

from nipype_tissue import _resources
from nipype_tissue._plugin_names import LOCAL_PLUGINS, PLUGINS
from nipype_tissue.cli.main import build_parser, main
from nipype_tissue.errors import InputError
from nipype_tissue.execution._schedulers import SCHEDULERS
from nipype_tissue.studies._as_workflow import _share_out
from nipype_tissue.workflows import init_derivatives_wf, init_segment_wf, run_workflow
from tests.studies import new_study, place, save_head
from tests.toy_workflow import Shout

ACCEPT = 'echo "Submitted batch job $(wc -l <"$LOG")"'
REFUSE = 'echo "fatal: invalid partition" >&2; exit 1'
ACCEPTANCES = {
    "SLURMGraph": ACCEPT,
    "SGEGraph": 'echo "Your job $(wc -l <"$LOG") (x) has been submitted"',
    "PBSGraph": 'echo "$(wc -l <"$LOG").server"',
    "CondorDAGMan": 'echo "1 job(s) submitted to cluster 7."',
}


@pytest.fixture
def scheduler(tmp_path, monkeypatch, pytestconfig):
    """Installs an sbatch, a qsub and their like, which note their arguments and then do as told."""
    folder, log = tmp_path / "bin", tmp_path / "submitted"
    folder.mkdir()
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.delenv("LOGNAME", raising=False)
    monkeypatch.setenv("PYTHONPATH", str(pytestconfig.rootpath))  # A job imports the toy interface.

    def install(answer):
        submit = f'LOG={shlex.quote(str(log))}; echo "$@" >>"$LOG"; {answer}'
        commands = {"squeue": "", "qstat": "echo '<job_info/>'"}
        for one in SCHEDULERS.values():
            commands |= {
                one.submit: submit,
                one.cancel: f'echo "$@" >>{shlex.quote(str(tmp_path))}/cancelled',
            }
        for name, text in commands.items():
            (folder / name).write_text(f"#!/bin/bash\n{text}\n")
            (folder / name).chmod(0o755)
        return lambda: log.read_text().splitlines()

    return install


def two_steps(tmp_path, text="quiet"):
    (tmp_path / "in.txt").write_text(text)
    costly = Node(Shout(in_file=str(tmp_path / "in.txt")), "costly", n_procs=2, mem_gb=1.5)
    workflow = Workflow("two_wf")
    workflow.connect(costly, "out_file", Node(Shout(), "cheap", run_without_submitting=True), "in_file")
    return workflow


@pytest.mark.parametrize("plugin", ["SLURM", "SLURMGraph"])
def test_a_node_s_needs_reach_slurm_and_a_cheap_one_is_no_job(tmp_path, scheduler, plugin):
    submitted = scheduler(f'bash "${{@: -1}}" >/dev/null; {ACCEPT}')
    arguments = {"sbatch_args": "--time=5"}
    run_workflow(two_steps(tmp_path), work_dir=tmp_path / "w", plugin=plugin, plugin_args=arguments)
    (job,) = submitted()
    assert "--cpus-per-task=2 --mem=1536M --time=5 " in job
    assert (tmp_path / "w/two_wf/cheap/loud.nii").read_text() == "QUIET"


@pytest.mark.parametrize(
    ("plugin", "arguments", "expected"),
    [
        ("SGE", {"qsub_args": "-q short"}, "-pe smp 2 -l mem_free=768M -q short"),
        (
            "SGE",
            {"resource_args": "-pe threads {n_procs} -l h_rss={mem_mb}M"},
            "-pe threads 2 -l h_rss=1536M",
        ),
        ("SLURM", {}, "--mem=1536M"),
        ("SLURMGraph", {}, "--mem=1536M"),
    ],
)
def test_a_refused_job_ends_the_run(tmp_path, scheduler, plugin, arguments, expected):
    submitted = scheduler(REFUSE)
    with pytest.raises(RuntimeError, match=r"refused a job: .*invalid partition"):
        run_workflow(
            two_steps(tmp_path),
            work_dir=tmp_path / "w",
            plugin=plugin,
            plugin_args={**arguments, "max_tries": 0},
        )
    assert expected in submitted()[0]


@pytest.mark.parametrize("answer", [REFUSE, "exit 3", "true"])
@pytest.mark.parametrize("plugin", [name for name in PLUGINS if name not in LOCAL_PLUGINS])
def test_a_job_without_an_id_was_not_submitted(tmp_path, scheduler, plugin, answer):
    if (plugin, answer) == ("CondorDAGMan", "true"):
        answer = "exit 1"  # One command takes the whole graph, and its status is all that counts.
    scheduler(answer)
    with pytest.raises(RuntimeError, match=r"refused a job: (fatal: invalid partition|it gave no job id)"):
        run_workflow(
            two_steps(tmp_path), work_dir=tmp_path / "w", plugin=plugin, plugin_args={"max_tries": 0}
        )


@pytest.mark.parametrize("plugin", ACCEPTANCES)
def test_a_job_with_an_id_was_submitted_whatever_else_is_said(tmp_path, scheduler, plugin):
    submitted = scheduler(f'echo "error: unable to read the quota; going on" >&2; {ACCEPTANCES[plugin]}')
    run_workflow(two_steps(tmp_path), work_dir=tmp_path / "w", plugin=plugin)
    assert len(submitted()) == 1


@pytest.mark.parametrize(
    ("plugin", "ids"), [("SLURMGraph", "1 2"), ("SGEGraph", "1 2"), ("PBSGraph", "1.server 2.server")]
)
def test_a_scan_with_a_refused_job_fails_and_its_other_jobs_are_cancelled(
    tmp_path, scheduler, capsys, plugin, ids
):
    scheduler(f'if [ $(wc -l <"$LOG") = 3 ]; then {REFUSE}; fi; {ACCEPTANCES[plugin]}')
    raw = new_study(tmp_path / "raw")
    for subject in "12":
        save_head(place(raw, f"sub-{subject}_T1w.nii"))
    arguments = ["bids", raw, tmp_path / "out", "participant", "--plugin", plugin, "-w", tmp_path / "w"]
    assert main(list(map(str, arguments))) == 1
    errors = capsys.readouterr().err
    assert "1 submitted, 0 up to date, 1 failed" in errors
    assert "sub-1 failed: the scheduler refused a job: fatal: invalid partition" in errors
    assert (tmp_path / "cancelled").read_text() == f"{ids}\n"


@pytest.mark.parametrize(
    ("name", "theirs", "ours"),
    [
        ("SLURM", "--mem-per-cpu=2G", "--ntasks=1 --cpus-per-task=2"),
        ("SLURM", "--mem 2G -c4 -n 1", ""),
        (
            "SLURM",
            "--mem-bind=local --constraint=a-c --no-requeue",
            "--ntasks=1 --cpus-per-task=2 --mem=1536M",
        ),
        ("SGE", "-pe threads 4", "-l mem_free=768M"),
        ("SGE", "-l h_rt=60,h_vmem=8G", "-pe smp 2"),
        ("PBS", "-l select=1:ncpus=4", ""),
        ("PBS", "-lpmem=2gb", "-l nodes=1:ppn=2"),
        ("LSF", "-n 4 -R 'rusage[mem=4G]'", "-R 'span[hosts=1]'"),
    ],
)
@pytest.mark.parametrize("in_template", [False, True])
def test_a_user_s_option_replaces_ours(name, theirs, ours, in_template):
    one, node = SCHEDULERS[name], Node(Shout(), "costly", n_procs=2, mem_gb=1.5)
    key = f"{one.submit}_args"
    one.request_resources(
        [node], {"template": f"#!/bin/sh\n{one.directive} {theirs}"} if in_template else {key: theirs}
    )
    assert node.plugin_args[key] == (ours if in_template else f"{ours} {theirs}".strip())


def test_an_earlier_result_does_not_pass_for_that_of_a_cancelled_job(tmp_path, scheduler):
    run_workflow(two_steps(tmp_path), work_dir=tmp_path / "w")
    scheduler(ACCEPT)
    workflow = two_steps(tmp_path, "changed")
    workflow.config["execution"] = {"job_finished_timeout": 0.1}
    with pytest.raises(RuntimeError, match="the job ended without a result"):
        run_workflow(workflow, work_dir=tmp_path / "w", plugin="SLURM")


def test_a_study_s_jobs_wait_for_earlier_ones_and_ask_for_memory_by_the_scan_s_size(tmp_path, scheduler):
    submitted = scheduler(ACCEPT)
    raw = new_study(tmp_path / "raw")
    save_head(place(raw, "sub-01_T1w.nii"))
    nb.Nifti1Image(np.zeros((256, 256, 512), np.uint8), np.eye(4)).to_filename(
        place(raw, "sub-02_T1w.nii.gz")
    )
    arguments = ["bids", raw, tmp_path / "out", "participant", "--plugin", "slurmgraph", "-w", tmp_path / "w"]
    assert main(list(map(str, arguments))) == 0
    jobs = submitted()
    small, large = np.reshape([int(re.search(r"--mem=(\d+)M", job)[1]) for job in jobs], (2, -1))
    assert large == pytest.approx(2 * small, abs=1)
    assert all("--cpus-per-task=1 " in job for job in jobs)
    assert not re.search("warnings|describe|name_results|record", " ".join(jobs).replace(str(tmp_path), ""))
    for number, job in enumerate(jobs[1 : len(small)], 2):
        assert all(int(earlier) < number for earlier in re.search(r"afterok:([\d:]+)", job)[1].split(":"))


def test_every_node_of_the_pipeline_is_cheap_or_declares_its_needs(tmp_path):
    segment = init_segment_wf(num_threads=3)
    workflow = init_derivatives_wf(out_dir=tmp_path, segment_wf=segment, num_threads=3)
    nodes = [workflow.get_node(name) for name in workflow.list_node_names()]
    jobs = [n for n in nodes if not (n.run_without_submitting or isinstance(n.interface, IdentityInterface))]
    default = Node(Shout(), "plain").mem_gb
    assert len(jobs) >= 8
    assert [node.name for node in jobs if node.mem_gb == default or node.n_procs != 3] == []


@pytest.mark.parametrize(
    ("options", "threads"),
    [("--plugin SLURM", 1), ("--threads 3 --plugin SLURM", 3), ("--plugin SGE --threads 3", 3), ("", None)],
)
def test_a_job_does_not_ask_for_the_cpus_of_the_machine_that_submits_it(options, threads):
    args = build_parser(["segment"]).parse_args(["segment", "a.nii", "-o", "out", *options.split()])
    assert args.threads == (threads or _resources.available_cpus())


@pytest.mark.parametrize(
    ("plugin", "threads", "scans", "expected"),
    [
        (None, None, 1, ("Linear", 8)),
        (None, None, 3, ("MultiProc", 2)),
        (None, None, 50, ("MultiProc", 1)),
        (None, 16, 50, ("Linear", 8)),
        ("Linear", None, 50, ("Linear", 8)),
    ],
)
def test_cpus_are_shared_out_among_the_scans(plugin, threads, scans, expected):
    assert _share_out(plugin, {"n_procs": 8}, threads, scans)[:2] == expected


def test_memory_follows_the_allocation(tmp_path, monkeypatch):
    monkeypatch.setattr(_resources, "_CGROUP", tmp_path)
    monkeypatch.delenv("SLURM_MEM_PER_CPU", raising=False)
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "0")
    (tmp_path / "memory.max").write_text("max\n")
    assert _resources.allocated_memory_gb() is None
    (tmp_path / "memory.max").write_text(f"{1 << 30}\n")
    assert _resources.allocated_memory_gb() == 1
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "512")
    assert _resources.allocated_memory_gb() == 0.5
    monkeypatch.setattr(_resources, "_OWN_CGROUPS", tmp_path / "own")
    (tmp_path / "own").write_text("0::/job/step\n")
    (tmp_path / "job").mkdir()
    (tmp_path / "job/memory.max").write_text(f"{1 << 28}\n")
    assert _resources.allocated_memory_gb() == _resources.usable_memory_gb() == 0.25


def test_pbs_pro_s_allocation_limits_the_cpus(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setenv("NCPUS", "1")
    assert _resources.available_cpus() == 1


def test_without_pwd_as_on_windows_the_error_points_to_wsl():
    script = (
        "import sys, nipype_tissue, nipype; sys.modules['pwd'] = None; import nipype_tissue.execution.runner"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "WSL" in done.stderr.splitlines()[-1]


def test_a_work_folder_that_nipype_could_not_quote_is_refused(tmp_path, scheduler):
    scheduler(ACCEPT)
    with pytest.raises(InputError, match="without spaces"):
        run_workflow(two_steps(tmp_path), work_dir=tmp_path / "my work", plugin="SLURM")
