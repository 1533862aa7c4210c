"""The cache can be trusted, errors come back plain, and nothing is lost."""

import errno
import gzip
import json
import multiprocessing
import os
import signal
import tempfile
from pathlib import Path

import pytest

from nipype_tissue.errors import InputError
from nipype_tissue.interfaces import _base
from nipype_tissue.io.results import publishing
from nipype_tissue.workflows import run_workflow
from tests.toy_workflow import toy_workflow

EVERYTHING = {"shout_once", "parts", "publish"}


class Toy:
    def __init__(self, folder):
        self.source, self.out, self.work = folder / "sub-01_T1w.nii", folder / "out", folder / "work"
        self.source.write_text("hello")

    def run(self, fault="", part_fault="", **options):
        workflow = toy_workflow(self.source, self.out, fault, part_fault)
        return run_workflow(workflow, **{"work_dir": self.work, **options})

    def fork(self, **options):
        process = multiprocessing.get_context("fork").Process(target=self.run, kwargs=options)
        process.start()
        return process

    def files(self):
        return {str(p.relative_to(self.out)): p.read_bytes() for p in self.out.rglob("*") if p.is_file()}

    def assert_complete(self, text=b"HELLO"):
        files = self.files()
        assert set(files) == {"sub-01_loud.nii.gz", "sub-01_loud.json", "a.nii", "deep/b.nii.gz"}
        assert files["a.nii"] == text
        assert gzip.decompress(files["sub-01_loud.nii.gz"]) == gzip.decompress(files["deep/b.nii.gz"]) == text
        assert json.loads(files["sub-01_loud.json"]) == {"Type": "Loud", "Warnings": ["too loud"]}


@pytest.fixture
def toy(tmp_path, monkeypatch):
    folder = tmp_path / "a b [é] (1)"
    (folder / "tmp").mkdir(parents=True)
    monkeypatch.chdir(folder)
    monkeypatch.setattr(tempfile, "tempdir", str(folder / "tmp"))
    return Toy(folder)


@pytest.mark.parametrize("plugin", ["Linear", "MultiProc"])
def test_a_second_run_computes_nothing_and_warns_again(toy, capsys, plugin):
    assert set(toy.run(plugin=plugin).computed) >= EVERYTHING
    toy.assert_complete()
    capsys.readouterr()
    assert toy.run(plugin=plugin).computed == []
    shown = capsys.readouterr()
    assert shown.out == "" and "cached  shout once" in shown.err and shown.err.count("warning: too loud") == 1


def test_the_default_work_folder_goes_and_bytes_repeat(toy):
    toy.run(work_dir=None)
    first = toy.files()
    assert first["deep/b.nii.gz"][3:8] == bytes(5), "gzip's header holds no name and no time"
    toy.out = toy.out.with_name("again")
    toy.run(work_dir=None)
    assert toy.files() == first and not any(Path("tmp").iterdir())


def test_nipypes_log_only_when_asked(toy, capsys):
    toy.run(progress=False)
    assert capsys.readouterr() == ("", "")
    toy.run(verbose=True)
    assert "[Node]" in capsys.readouterr().err


def rewrite_keeping_size_and_time(path, text):
    before = path.stat()
    path.write_text(text)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def test_a_changed_input_or_version_is_recomputed(toy, monkeypatch):
    toy.run()
    rewrite_keeping_size_and_time(toy.source, "jello")
    toy.run()
    toy.assert_complete(b"JELLO")
    monkeypatch.setattr(_base, "source_digest", lambda: "next")
    assert set(toy.run().computed) == EVERYTHING


def test_the_other_half_of_a_pair_counts_as_input(toy):
    toy.source = toy.source.rename("sub-01.hdr").absolute()
    Path("sub-01.img").write_text("one")
    toy.run()
    rewrite_keeping_size_and_time(Path("sub-01.img"), "two")
    assert "shout_once" in toy.run().computed


def test_deleted_or_changed_outputs_come_back(toy):
    toy.run()
    (toy.out / "deep/b.nii.gz").unlink()
    assert toy.run().computed == ["publish"]
    rewrite_keeping_size_and_time(toy.out / "a.nii", "WRONG")
    assert toy.run().computed == ["publish"]
    toy.assert_complete()


@pytest.mark.parametrize("damage", [Path.unlink, lambda path: path.write_text("x")], ids=["gone", "cut"])
@pytest.mark.parametrize("name", ["shout_once/result_shout_once.pklz", "parts/mapflow/_parts1/loud.nii"])
def test_a_damaged_work_folder_heals(toy, name, damage):
    toy.run()
    damage(toy.work / "toy_wf" / name)
    (toy.out / "a.nii").unlink()
    assert name.partition("/")[0] in toy.run().computed
    toy.assert_complete()


def test_plain_nipype_also_reruns_a_node_whose_file_has_gone(tmp_path):
    toy = Toy(tmp_path)
    for _ in range(2):
        workflow = toy_workflow(toy.source, toy.out)
        workflow.base_dir = str(toy.work)
        workflow.run()
        toy.assert_complete()
        (toy.work / "toy_wf/shout_once/loud.nii").unlink()
        (toy.out / "sub-01_loud.nii.gz").unlink()


@pytest.mark.parametrize("plugin", ["Linear", "MultiProc"])
@pytest.mark.parametrize("where", ["fault", "part_fault"])
def test_errors_come_back_as_raised(toy, plugin, where):
    with pytest.raises(InputError) as caught:
        toy.run(plugin=plugin, **{where: "input"})
    assert str(caught.value) == "two problems:\n  one\n  two"
    with pytest.raises(RuntimeError, match="failed: ZeroDivisionError: oops") as caught:
        toy.run(plugin=plugin, **{where: "bug"})
    assert "Traceback" in caught.value.__notes__[0]
    assert not toy.out.exists() and not list(Path().rglob("*crash*"))


@pytest.mark.parametrize("plugin", ["Linear", "MultiProc"])
def test_keep_going(toy, plugin):
    result = toy.run(part_fault="input", keep_going=True, plugin=plugin)
    assert {(name.partition(".")[0], type(error)) for name, error in result.failures.items()} == {
        ("parts", InputError)
    }
    assert result.computed == ["shout_once"]


@pytest.mark.parametrize("keep_going", [False, True])
@pytest.mark.parametrize("where", ["fault", "part_fault"])
def test_ctrl_c_stops_the_run(toy, where, keep_going):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        toy.run(keep_going=keep_going, **{where: "SIGINT"})
    signal.signal(signal.SIGINT, before)
    assert not toy.out.exists() and Path.cwd() == toy.source.parent.resolve()
    toy.run()
    toy.assert_complete()


def test_a_killed_worker_is_an_error(toy):
    with pytest.raises(RuntimeError, match="worker process was killed"):
        toy.run("SIGKILL", plugin="MultiProc")
    assert not multiprocessing.active_children()


@pytest.mark.parametrize("kept", [True, False])
def test_a_killed_run_is_completed_by_the_next(toy, kept):
    toy.work = toy.work if kept else None
    process = toy.fork(fault="SIGKILL")
    process.join()
    assert process.exitcode == -signal.SIGKILL and not toy.out.exists()
    toy.run()
    toy.assert_complete()
    assert not any(Path("tmp").iterdir())


def test_a_kill_while_publishing_leaves_no_final_name(toy, monkeypatch):
    def die(partial, content):
        partial.write_text("half")
        os.kill(os.getpid(), signal.SIGKILL)

    with monkeypatch.context() as patch:
        patch.setattr(publishing, "_write", die)
        toy.fork().join()
    assert toy.files() and all(Path(name).name.startswith(".partial") for name in toy.files())
    toy.run()
    toy.assert_complete()


def test_a_full_disk_leaves_the_old_results_whole(toy, monkeypatch):
    def fill(partial, content, write=publishing._write):
        write(partial, content)
        if partial.parent.name == "deep":
            raise OSError(errno.ENOSPC, "No space left on device")

    toy.run()
    toy.source.write_text("newer")
    with monkeypatch.context() as patch, pytest.raises(RuntimeError, match="No space left"):
        patch.setattr(publishing, "_write", fill)
        toy.run()
    toy.assert_complete()
    toy.run()
    toy.assert_complete(b"NEWER")


@pytest.mark.parametrize("shared_work", [True, False])
def test_runs_at_once(toy, shared_work):
    processes = [toy.fork(fault="slow", work_dir=toy.work if shared_work else None) for _ in range(3)]
    for process in processes:
        process.join()
    assert [process.exitcode for process in processes] == [0, 0, 0]
    toy.assert_complete()


def test_an_input_is_never_replaced(toy):
    toy.out.mkdir()
    (toy.out / "a.nii").write_text("mine")
    workflow = toy_workflow(toy.source, toy.out)
    workflow.get_node("parts").inputs.in_file = [str(toy.out / "a.nii")] * 2
    with pytest.raises(InputError, match="is an input"):
        run_workflow(workflow)
    assert toy.files() == {"a.nii": b"mine"}


def test_folders_are_checked_before_the_work(toy):
    with pytest.raises(InputError, match="needs a work folder"):
        toy.run(plugin="SLURM", work_dir=None)
    toy.out = toy.source / "out"
    with pytest.raises(InputError, match="cannot be a folder"):
        toy.run("bug")
