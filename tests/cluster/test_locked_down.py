"""As in a container on a compute node: nothing writable but the outputs, no network, no compiled kernels."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import nipype_tissue
from tests.studies import contents, new_study, place, save_head

JOBS = 3
# Mounts, as root ignores permissions. They and the empty network exist for that one process.
LOCK_DOWN = (
    'for d in "$PYTHONPATH" "$HOME" "$RAW"; do mount --bind -o ro "$d" "$d" || exit 99; done; exec "$@"'
)
UNSHARE = ["unshare", "--map-root-user", "--mount", "--net"]


def test_jobs_that_start_together_share_a_cold_cache(tmp_path):
    if not shutil.which("unshare") or subprocess.run([*UNSHARE, "true"], check=False).returncode:
        pytest.skip("this system does not allow namespaces")
    install, home, scratch = (tmp_path / name for name in ("install", "home", "scratch"))
    package = Path(nipype_tissue.__file__).parent
    shutil.copytree(package, install / package.name, ignore=shutil.ignore_patterns("__pycache__"))
    home.mkdir()
    scratch.mkdir()
    raw = new_study(tmp_path / "raw")
    for number in range(JOBS + 1):
        save_head(place(raw, f"sub-{number}_T1w.nii.gz"))
    folders = {"PYTHONPATH": install, "HOME": home, "TMPDIR": scratch, "RAW": raw, "PATH": os.environ["PATH"]}

    def start(number):
        command = [*UNSHARE, "sh", "-c", LOCK_DOWN, "sh", sys.executable, "-m", "nipype_tissue", "bids"]
        command += [
            raw,
            tmp_path / "out",
            "participant",
            "--participant-label",
            str(number),
            "--threads",
            "1",
        ]
        environment = {name: str(value) for name, value in folders.items()}
        return subprocess.Popen(command, cwd=home, env=environment, stderr=subprocess.PIPE, text=True)

    def finish(job):
        errors = job.communicate()[1]
        assert job.returncode == 0, errors
        return errors

    assert "Compiling" in "".join([finish(job) for job in [start(number) for number in range(JOBS)]])
    assert "Compiling" not in finish(start(JOBS))
    assert list(scratch.rglob("*.kernel")) and not list(install.rglob("__pycache__")) and not contents(home)
    maps = [path.read_bytes() for path in (tmp_path / "out").rglob("*_label-GM_probseg.nii.gz")]
    assert len(maps) == JOBS + 1 and len(set(maps)) == 1
