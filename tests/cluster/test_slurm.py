"""On the real Slurm that scripts/with_slurm.sh starts."""

import re
import subprocess
import time

import nibabel as nb
import numpy as np
import pytest

from nipype_tissue.cli.main import main
from nipype_tissue.workflows import init_derivatives_wf, init_segment_wf
from tests.studies import contents, new_study, place, save_head
from workflows import cluster_submission


def slurm(*command):
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def finished_jobs(comment):
    """What Slurm recorded of the jobs with this comment, once the queue is empty."""
    deadline = time.monotonic() + 900
    while slurm("squeue", "--noheader"):
        assert time.monotonic() < deadline
        time.sleep(1)
    jobs = [
        dict(re.findall(r"(\S+?)=(\S*)", line))
        for line in slurm("scontrol", "-o", "show", "job").splitlines()
    ]
    return [job for job in jobs if job.get("Comment") == comment]


def app(folder, name, *options):
    arguments = [folder / "raw", folder / name, "participant", "-w", folder / f"{name}-work", *options]
    return main(["bids", *map(str, arguments)])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A good subject, one that fails in its first job, and Linear's results."""
    folder = tmp_path_factory.mktemp("slurm")
    raw = new_study(folder / "raw")
    save_head(place(raw, "sub-01_T1w.nii.gz"))
    nb.Nifti1Image(np.ones((20, 20, 20), np.float32), np.eye(4)).to_filename(place(raw, "sub-00_T1w.nii"))
    assert app(folder, "Linear", "--plugin", "Linear", "--threads", 1) == 1
    assert (folder / "Linear/sub-01/anat/sub-01_provenance.json").exists()
    return folder


def test_multiproc_gives_the_same_bits(folder):
    assert app(folder, "MultiProc", "--plugin", "MultiProc") == 1
    assert contents(folder / "MultiProc") == contents(folder / "Linear")


@pytest.mark.parametrize(("plugin", "status"), [("SLURM", 1), ("SLURMGraph", 0)])
def test_slurm_gives_the_same_bits_and_is_told_each_node_s_needs(folder, capsys, plugin, status):
    settings = folder / f"{plugin}.yml"
    settings.write_text(f"plugin: {plugin}\nplugin_args:\n  sbatch_args: --comment={plugin}\n")
    assert app(folder, plugin, "--use-plugin", settings, "--omp-nthreads", 2) == status
    assert ("sub-00 failed: " + str(folder / "raw") in capsys.readouterr().err) == bool(status)
    jobs = [job for job in finished_jobs(plugin) if "sub-01" in job["Command"]]
    assert contents(folder / plugin) == contents(folder / "Linear")

    workflow = init_derivatives_wf(out_dir=folder, segment_wf=init_segment_wf())
    nodes = [workflow.get_node(name) for name in workflow.list_node_names() if not name.endswith("putnode")]
    declared = {node.name: 1024 * node.mem_gb for node in nodes if not node.run_without_submitting}
    assert len(jobs) == len(declared)
    for job in jobs:
        step = re.match(r"(?:j\d+_)?(\w+)", job["JobName"])[1]
        assert (job["JobState"], job["CPUs/Task"]) == ("COMPLETED", "2")
        size, unit = job["MinMemoryNode"][:-1], job["MinMemoryNode"][-1]
        assert float(size) * {"M": 1, "G": 1024}[unit] == pytest.approx(declared[step], abs=1)

    assert app(folder, plugin, "--use-plugin", settings, "--participant-label", "01") == 0
    assert len([job for job in finished_jobs(plugin) if "sub-01" in job["Command"]]) == len(jobs)


def test_a_partition_that_does_not_exist_is_reported(folder, capsys):
    (folder / "bad.yml").write_text("plugin: SLURMGraph\nplugin_args: {sbatch_args: --partition=none}")
    assert app(folder, "refused", "--use-plugin", folder / "bad.yml") == 1
    assert "invalid partition" in capsys.readouterr().err.lower()


def test_the_example_script_gives_the_same_images(folder):
    arguments = [folder / "raw/sub-01/anat/sub-01_T1w.nii.gz", "-o", folder / "example"]
    arguments += ["-w", folder / "example-work", "--sbatch-args=--comment=example"]
    assert cluster_submission.main(list(map(str, arguments))) == 0
    assert len(finished_jobs("example")) >= 8
    for name in ("sub-01_dseg.nii.gz", "sub-01_label-GM_probseg.nii.gz"):
        assert (folder / "example" / name).read_bytes() == (folder / "Linear/sub-01/anat" / name).read_bytes()
