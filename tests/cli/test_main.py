"""The frame around every command."""

import subprocess
import sys
from pathlib import Path

import pytest

import nipype_tissue
from nipype_tissue import interfaces, io, workflows
from nipype_tissue._resources import available_cpus
from nipype_tissue.cli import evaluate
from nipype_tissue.cli.main import _COMMANDS, main
from nipype_tissue.errors import InputError


def test_help_of_every_command_imports_nothing_heavy():
    script = """
import sys
from pathlib import Path
import nipype_tissue.interfaces, nipype_tissue.io, nipype_tissue.workflows
from nipype_tissue.cli.main import _COMMANDS, main
for command in [[], *([name] for name in _COMMANDS)]:
    try:
        main([*command, "--help"])
    except SystemExit as end:
        assert not end.code, command
print({"nipype", "numba", "matplotlib"} & set(sys.modules))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout.startswith("usage: nipype-tissue") and done.stdout.endswith("set()\n")


def test_version_and_usage(capsys):
    for argv, status in [(["--version"], 0), ([], 2), (["evaluate", "a", "b", "--threads", "0"], 2)]:
        with pytest.raises(SystemExit) as caught:
            main(argv)
        assert caught.value.code == status
    assert capsys.readouterr().out == f"nipype-tissue {nipype_tissue.__version__}\n"


@pytest.mark.parametrize(
    ("error", "status", "text"),
    [
        (InputError("x is bad"), 2, "error: x is bad"),
        (ValueError("a bug\nin two lines"), 1, "a bug"),
        (MemoryError(), 1, "out of memory"),
        (OSError(28, "No space left on device"), 1, "free some space"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_errors_take_one_line(monkeypatch, capsys, error, status, text):
    def fail(args):
        raise error

    monkeypatch.setattr(evaluate, "run", fail)
    assert main(["evaluate", "a", "b"]) == status
    (line,) = capsys.readouterr().err.splitlines()
    assert text in line
    assert main(["evaluate", "a", "b", "-v"]) == status
    assert "Traceback" in capsys.readouterr().err


@pytest.mark.parametrize("module", ["elsewhere", "llvmlite.binding"])
def test_a_signal_during_a_finaliser_is_not_lost(module):
    script = f"""
import signal, sys, time
from nipype_tissue.cli import evaluate
from nipype_tissue.cli.main import _COMMANDS, main
__name__ = "{module}"

class Finalised:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)

def run(args):
    global __name__
    Finalised()
    __name__ = "elsewhere"
    for _ in range(1000):
        time.sleep(0.01)

evaluate.run = run
sys.exit(main())
"""
    done = subprocess.run(
        [sys.executable, "-c", script, "evaluate", "a", "b"], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (130, "nipype-tissue: interrupted\n")


def test_cpus_respect_the_allocation(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert available_cpus() == 1


@pytest.mark.parametrize("package", [interfaces, io, workflows])
def test_every_export_exists(package):
    assert all(getattr(package, name) is not None for name in package.__all__)
    assert not hasattr(package, "absent")


def test_every_command_module_is_in_the_table():
    modules = {path.stem for path in Path(evaluate.__file__).parent.glob("[a-z]*.py")} - {"main"}
    assert modules == set(_COMMANDS)


def test_warmup_says_when_it_is_ready(capsys):
    assert main(["warmup"]) == 0
    assert "Ready" in capsys.readouterr().err


def test_the_methods_parameters_are_behind_help_all(capsys):
    def shown(flag):
        with pytest.raises(SystemExit, match="0"):
            main(["segment", flag])
        return capsys.readouterr().out

    brief, whole = shown("--help"), shown("--help-all")
    assert "nipype-tissue segment sub-01_T1w.nii.gz -o out" in brief and "--lesion-mask" in brief
    for text in "--beta", "--no-denoise", "--fusion", "--plugin", "subvoxel-c":
        assert text in whole and text not in brief
