"""Nipype's cluster plugins, told what each node needs."""

import getpass
import math
import os
import re
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nipype.pipeline import plugins

from .._plugin_names import LOCAL_PLUGINS, only_submits
from ..errors import InputError
from ..io.names import PathName
from ._multiproc import MultiProcPlugin

# The options pass through a shell. A variable names the file: Nipype takes "-o" in a path for a flag.
_COMPLAINTS = "NIPYPE_TISSUE_COMPLAINTS"
_KEEP_COMPLAINTS = f'2>>"${_COMPLAINTS}"'
_LOST = "the job ended without a result; ask the scheduler whether job {} ran out of time or memory"


@dataclass(frozen=True)
class _Scheduler:
    program: str
    resource_args: str


_SCHEDULERS = {
    "SLURM": _Scheduler("sbatch", "--ntasks=1 --cpus-per-task={n_procs} --mem={mem_mb}M"),
    # mem_free counts per slot. h_vmem would cap the address space, which is larger than the memory in use.
    "SGE": _Scheduler("qsub", "-pe smp {n_procs} -l mem_free={mem_mb_per_proc}M"),
    "PBS": _Scheduler("qsub", "-l nodes=1:ppn={n_procs},mem={mem_mb}mb"),
    "LSF": _Scheduler("bsub", "-n {n_procs} -R 'span[hosts=1] rusage[mem={mem_mb}M]'"),
}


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
    scheduler = _SCHEDULERS.get(name.removesuffix("Graph"))
    if scheduler and not shutil.which(scheduler.program):
        raise InputError(f"the {name} plugin needs {scheduler.program}; run this where jobs can be submitted")


def make_plugin(name: str, arguments: dict[str, Any]) -> Any:
    """The plugin to give to ``Workflow.run``."""
    if name == "MultiProc":
        return MultiProcPlugin(arguments)
    original = getattr(plugins, f"{name}Plugin")
    if name.removesuffix("Graph") not in _SCHEDULERS:
        return original(plugin_args=arguments)
    os.environ.setdefault("LOGNAME", _user())  # Job names are made from it.
    additions = (_AllAtOnce if only_submits(name) else _OneByOne, original)
    return type(original.__name__, additions, {"scheduler": name.removesuffix("Graph")})(
        plugin_args=arguments
    )


def request_resources(
    nodes: Iterable[Any], scheduler: str, plugin_args: Mapping[str, Any], more: str = ""
) -> None:
    """Turn each node's ``n_procs`` and ``mem_gb``, which these plugins ignore, into job options."""
    key = f"{_SCHEDULERS[scheduler].program}_args"
    template = plugin_args.get("resource_args", _SCHEDULERS[scheduler].resource_args) or ""
    for node in nodes:
        megabytes = math.ceil(1024 * node.mem_gb)
        per_proc = math.ceil(megabytes / node.n_procs)
        try:
            needs = template.format(n_procs=node.n_procs, mem_mb=megabytes, mem_mb_per_proc=per_proc)
        except (AttributeError, LookupError, ValueError):
            raise InputError(
                f"resource_args is {template!r}; it may name {{n_procs}}, {{mem_mb}} and {{mem_mb_per_proc}}"
            ) from None
        # The last of two options wins, so the user's come after ours.
        shared = None if node.plugin_args.get("overwrite") else plugin_args.get(key)
        options = " ".join(filter(None, [needs, shared, node.plugin_args.get(key), more]))
        node.plugin_args = {**node.plugin_args, key: options, "overwrite": True}


class _OneByOne:
    """For a plugin that submits a node when its inputs are ready."""

    def run(self: Any, graph: Any, config: Any, updatehash: bool = False) -> None:
        request_resources(graph, self.scheduler, self.plugin_args, _KEEP_COMPLAINTS)
        try:
            with _complaints() as self._complaints:
                super().run(graph, config, updatehash)  # type: ignore[misc]
        finally:
            # There are none after an orderly end.
            if self._pending:
                cancel = {"SLURM": "scancel", "LSF": "bkill"}.get(self.scheduler, "qdel")
                if shutil.which(cancel):
                    subprocess.run([cancel, *map(str, self._pending)], check=False, capture_output=True)

    def _submit_job(self: Any, node: Any, updatehash: bool = False) -> Any:
        # Were the job cancelled before it began, an earlier run's result would pass for its own.
        for pattern in ("_0x*.json", "result_*.pklz"):
            for stale in Path(node.output_dir()).glob(pattern):
                stale.unlink()
        try:
            return super()._submit_job(node, updatehash)  # type: ignore[misc]
        except (AttributeError, IndexError, RuntimeError) as error:  # Nipype found no job number.
            raise _refusal(self._complaints) or error from None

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
        more = "--kill-on-invalid-dep=yes " * (self.scheduler == "SLURM") + _KEEP_COMPLAINTS
        request_resources(heads, self.scheduler, self.plugin_args, more)
        with _complaints() as complaints:
            super()._submit_graph(list(map(str, scripts)), waits, heads)  # type: ignore[misc]
            # Nipype's submission script goes on, and succeeds, when a job is refused.
            if refusal := _refusal(complaints):
                raise refusal


@contextmanager
def _complaints() -> Iterator[Path]:
    """A file for the submitting command's errors, which Nipype throws away."""
    with tempfile.NamedTemporaryFile() as file:
        os.environ[_COMPLAINTS] = file.name
        try:
            yield Path(file.name)
        finally:
            del os.environ[_COMPLAINTS]


def _refusal(complaints: Path) -> RuntimeError | None:
    text = complaints.read_text(errors="replace")
    line = re.search(r"(?im)^.*(error|unrecognized|unable|not submitted).*$", text)
    return RuntimeError(f"the scheduler refused a job: {line[0]}") if line else None


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "user"
