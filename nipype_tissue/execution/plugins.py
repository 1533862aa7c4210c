"""Nipype's cluster plugins, made to state each node's needs and to notice a job that was refused."""

import getpass
import os
import re
import shlex
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

try:
    from nipype.pipeline import plugins
except ModuleNotFoundError as missing:
    if missing.name != "pwd":
        raise
    raise ImportError(
        "Nipype cannot run workflows on Windows; use the Windows Subsystem for Linux (WSL)"
    ) from None

from nipype.interfaces.base import CommandLine

from .._plugin_names import LOCAL_PLUGINS, only_submits
from ..errors import InputError
from ..io.files.names import PathName
from ._multiproc import MultiProcPlugin
from ._schedulers import SCHEDULERS, Scheduler
from .failures import JobRefused

_LOST = "the job ended without a result; ask the scheduler whether job {} ran out of time or memory"


def check_plugin(name: str, work_dir: PathName | None) -> None:
    """Refuse a plugin that could not submit its jobs."""
    if not hasattr(plugins, f"{name}Plugin"):
        raise InputError(f"Nipype has no plugin {name!r}; try Linear, MultiProc, SLURM, SLURMGraph or SGE")
    if name in LOCAL_PLUGINS:
        return
    if work_dir is None:
        raise InputError(f"the {name} plugin needs a work folder that every job can reach; give one with -w")
    if shlex.quote(folder := str(Path(work_dir).resolve())) != folder:
        raise InputError(
            f"Nipype cannot submit from {folder}; choose a work folder with a plain path, without spaces"
        )
    scheduler = SCHEDULERS.get(name.removesuffix("Graph"))
    if scheduler and not shutil.which(scheduler.submit):
        raise InputError(f"the {name} plugin needs {scheduler.submit}; run this where jobs can be submitted")


def make_plugin(name: str, arguments: dict[str, Any]) -> Any:
    """The plugin to give to ``Workflow.run``."""
    if name == "MultiProc":
        return MultiProcPlugin(arguments)
    original = getattr(plugins, f"{name}Plugin")
    if not (scheduler := SCHEDULERS.get(name.removesuffix("Graph"))):
        return original(plugin_args=arguments)
    os.environ.setdefault("LOGNAME", _user())  # Job names are made from it.
    bases = (_AllAtOnce if only_submits(name) else _OneByOne, original)
    members = {"scheduler": scheduler, "module": sys.modules[original.__module__]}
    return type(original.__name__, bases, members)(plugin_args=arguments)


class _OneByOne:
    """For a plugin that submits a node when its inputs are ready."""

    def run(self: Any, graph: Any, config: Any, updatehash: bool = False) -> None:
        self.scheduler.request_resources(graph, self.plugin_args)
        try:
            super().run(graph, config, updatehash)  # type: ignore[misc]
        finally:
            self.scheduler.cancel_jobs(self._pending)  # There are none after an orderly end.

    def _submit_job(self: Any, node: Any, updatehash: bool = False) -> Any:
        # Were the job cancelled before it began, an earlier run's result would pass for its own.
        for pattern in ("_0x*.json", "result_*.pklz"):
            for stale in Path(node.output_dir()).glob(pattern):
                stale.unlink()
        with _checked_submission(self.module, self.scheduler) as answers:
            try:
                job_id = super()._submit_job(node, updatehash)  # type: ignore[misc]
            except Exception:  # Each plugin fails in its own way when it finds no job id.
                if not answers:
                    raise
                raise _refusal(answers[-1]) from None
        if not re.search(r"\d", str(job_id)):
            del self._pending[job_id]
            raise _refusal(answers[-1])
        return job_id

    def _get_result(self: Any, taskid: int) -> Any:
        result = super()._get_result(taskid)  # type: ignore[misc]
        if result and "results file does not exist" in str(result["traceback"]):
            result["traceback"] = [f"RuntimeError: {_LOST.format(taskid)}\n"]
        return result


class _AllAtOnce:
    """For a plugin that submits the whole graph and returns."""

    def _submit_graph(
        self: Any, pyfiles: list[str], dependencies: dict[int, list[int]], nodes: list[Any]
    ) -> None:
        # No master is left to run a cheap node, so it runs at the end of the last job that it waits for.
        job_of: dict[int, int] = {}
        scripts: list[Path] = []
        heads: list[Any] = []
        waits = {}
        for index, node in enumerate(nodes):
            before = {job_of[earlier] for earlier in dependencies[index] if earlier in job_of}
            if not node.run_without_submitting:
                job = job_of[index] = len(heads)
                heads.append(node)
                scripts.append(Path(pyfiles[index]))
                waits[job] = sorted(before)
            elif before:
                job = job_of[index] = max(before)
                with scripts[job].open("a") as script:
                    script.write("\n" + Path(pyfiles[index]).read_text())
                waits[job] = sorted({*waits[job], *before} - {job})
            else:
                node.run()
        if not heads:
            return

        # Otherwise the jobs after a failed one stay in the queue for ever.
        more = "--kill-on-invalid-dep=yes" * (self.scheduler is SCHEDULERS["SLURM"])
        self.scheduler.request_resources(heads, self.plugin_args, more)
        # The list of submissions has a fixed name beside the scripts, which another run would overwrite.
        own = Path(tempfile.mkdtemp(dir=scripts[0].parent))
        shutil.copymode(own.parent, own)
        with _checked_submission(self.module, self.scheduler):
            moved = [str(script.replace(own / script.name)) for script in scripts]
            super()._submit_graph(moved, waits, heads)  # type: ignore[misc]


@contextmanager
def _checked_submission(module: Any, scheduler: Scheduler) -> Iterator[list[Any]]:
    """Make the commands of a plugin's module raise when they fail, and keep their answers.

    Nipype does not look at their exit status.
    """
    answers: list[Any] = []

    class Checked(CommandLine):
        def run(self, *args: Any, **kwargs: Any) -> Any:
            if many := self.cmd in ("bash", "sh"):
                _stop_at_first_refusal(Path(self.inputs.args), pipefail=self.cmd == "bash")
            result = super().run(*args, **kwargs)
            answers.append(result.runtime)
            if result.runtime.returncode:
                if many:  # Part of a graph gives no result.
                    scheduler.cancel_jobs(result.runtime.stdout.split())
                    result.runtime.stdout = ""
                raise _refusal(result.runtime)
            return result

    module.CommandLine = Checked
    try:
        yield answers
    finally:
        module.CommandLine = CommandLine


def _stop_at_first_refusal(script: Path, *, pipefail: bool) -> None:
    """Nipype's script keeps each job's id in a variable. Print the id, or fail if there is none."""
    check = r'\g<0> || exit 1\ncase "$\1" in *[0-9]*) echo "$\1";; *) exit 1;; esac'
    checked = re.sub(r"(?ms)^(\w+)=(?:\$\(.*?\)|`.*?`)$", check, script.read_text())
    script.write_text("set -o pipefail\n" * pipefail + checked)


def _refusal(runtime: Any) -> JobRefused:
    answer = " ".join((runtime.stderr.strip() or runtime.stdout).split())
    return JobRefused(f"the scheduler refused a job: {answer[-500:] or 'it gave no job id'}")


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "user"
