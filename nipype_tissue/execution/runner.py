"""Run a workflow as the command line does."""

import os
import tempfile
from collections.abc import Iterator, Mapping
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, chdir, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nipype import Workflow
from nipype.interfaces.base import isdefined

from .._plugin_names import LOCAL_PLUGINS, only_submits
from .._progress import Progress, showing
from ..interfaces.publishing import Publish
from ..io.files.atomic import check_writable
from ..io.files.fingerprints import paths_in
from ..io.files.names import PathName
from ._progress import nipype_log, node_title
from ._work_folder import work_folder
from .failures import WORKER_KILLED, error_from
from .plugins import check_plugin, make_plugin

_NIPYPE_TIMEOUT = 5
_EXECUTION = {
    "create_report": False,
    "crashfile_format": "txt",
    # Otherwise unconnected outputs, warnings among them, are dropped.
    "remove_unnecessary_outputs": False,
}


@dataclass(frozen=True)
class RunResult:
    """What a run gave. Nodes go by their dotted names below the workflow, such as ``strip_wf.register``."""

    outputs: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The defined outputs of each node. Files in a temporary work folder have gone."""
    warnings: list[str] = field(default_factory=list)
    """Every node's warnings, once each."""
    computed: list[str] = field(default_factory=list)
    """The nodes that were not answered from the cache."""
    failures: dict[str, BaseException] = field(default_factory=dict)
    """The error of each node that failed under ``keep_going``."""


def run_workflow(
    workflow: Workflow,
    *,
    work_dir: PathName | None = None,
    plugin: str = "Linear",
    plugin_args: Mapping[str, Any] | None = None,
    progress: bool = True,
    verbose: bool = False,
    keep_going: bool = False,
    shared: bool = False,
) -> RunResult:
    """Run a workflow with a progress display, a checked cache and plain errors.

    Parameters
    ----------
    workflow
        Its file inputs must be absolute paths.
    work_dir
        Keeps intermediate files, so that a second run recomputes only what changed. Runs of
        workflows of one name take turns in it. By default a temporary folder is used and removed.
    plugin, plugin_args
        Nipype's execution plugin. One that submits to a cluster needs ``work_dir``, and is told each
        node's ``n_procs`` and ``mem_gb``. A graph plugin returns an empty result once it has submitted.
    progress
        Show the steps and the warnings on stderr.
    verbose
        Show Nipype's log on stderr.
    keep_going
        Run all that does not depend on a failed node, and return the errors in ``failures``.
    shared
        The workflow is a set of independent sub-workflows. Only runs of the same one take turns.

    Raises
    ------
    InputError
        As a node raised it, or because a folder cannot be written to.
    RuntimeError
        A node failed otherwise. Its traceback is the exception's note.
    """
    check_plugin(plugin, work_dir)
    parts = sorted({f"{workflow.name}/{name.split('.')[0]}" for name in workflow.list_node_names()})
    with ExitStack() as stack:
        display = stack.enter_context(showing(progress))
        stack.enter_context(showing(False))  # The nodes are shown, wherever they run.
        stack.enter_context(nipype_log(verbose))
        stack.enter_context(_guarded_publishing(workflow))
        folder = stack.enter_context(work_folder(work_dir, parts if shared else [workflow.name], display.say))
        crashes = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix=".crashes-", dir=folder)))
        stack.enter_context(chdir(Path.cwd()))  # Nipype stays in a node's folder when interrupted.

        workflow.base_dir = str(folder)
        execution = workflow.config.setdefault("execution", {})
        execution.update(_EXECUTION, crashdump_dir=str(crashes), stop_on_first_crash=not keep_going)
        if plugin in LOCAL_PLUGINS:
            execution["poll_sleep_duration"] = 0.1
        elif only_submits(plugin):
            execution["crashdump_dir"] = str(folder / "crashes")  # The jobs outlive this call.
        elif float(execution.get("job_finished_timeout", _NIPYPE_TIMEOUT)) == _NIPYPE_TIMEOUT:
            execution["job_finished_timeout"] = 60  # A shared file system may be slow to show a result.
        watcher = _Watcher(display, crashes, (plugin_args or {}).get("status_callback"))
        arguments = {**(plugin_args or {}), "status_callback": watcher}
        try:
            workflow.run(make_plugin(plugin, arguments))
        except BrokenExecutor as error:
            raise RuntimeError(WORKER_KILLED) from error
        except Exception as error:
            watcher.read_crashes()
            if not watcher.result.failures:
                raise
            # Nipype ends with an error even when it has kept going; one of the file system's cuts it short.
            if not keep_going or isinstance(error, OSError):
                raise next(iter(watcher.result.failures.values())) from None
        watcher.read_crashes()
    if watcher.result.failures and not keep_going:
        raise next(iter(watcher.result.failures.values()))
    return watcher.result


@contextmanager
def _guarded_publishing(workflow: Workflow) -> Iterator[None]:
    """Check the output folders before the work, and protect every input from being replaced."""
    nodes = [workflow.get_node(name) for name in workflow.list_node_names()]
    sinks = [node for node in nodes if isinstance(node.interface, Publish) and node.overwrite is None]
    given = [node.inputs.trait_get() for node in nodes if node not in sinks]
    inputs = sorted({str(path) for path in paths_in(given) if path.is_file()})
    for node in sinks:
        if isdefined(node.inputs.out_dir):
            check_writable(node.inputs.out_dir)
        node.inputs.protected_files = sorted({*inputs, *(node.inputs.protected_files or [])})
    try:
        for node in sinks:
            node.overwrite = False  # The work folder's check notices changed outputs.
        yield
    finally:
        for node in sinks:
            node.overwrite = None


class _Watcher:
    """Nipype's status callback: follows the nodes, and gathers what they give."""

    def __init__(self, display: Progress, crashes: Path, also: Any) -> None:
        self.result = RunResult()
        self._display, self._crashes, self._also = display, crashes, also
        # By the file system's clock, which on a cluster is not this machine's.
        self._began = crashes.stat().st_mtime_ns

    def __reduce__(self) -> tuple[Any, ...]:
        """A MapNode keeps the plugin's arguments, and is copied and pickled with them."""
        return type(None), ()

    def __call__(self, node: Any, status: str) -> None:
        name = self._name(node.output_dir())
        shown = not type(node.interface).__module__.startswith("nipype.interfaces.utility")
        if status == "start" and shown:
            self._display.start(node_title(node, name))
        elif status == "exception":
            self._display.abandon(node_title(node, name))
            self.read_crashes()
        elif status == "end":
            self._gather(node, name, shown)
        if self._also:
            self._also(node, status)

    def read_crashes(self) -> None:
        for path in sorted(self._crashes.glob("crash-*.txt")):
            record = path.read_text(errors="replace").split("\n", 2)
            path.unlink()
            if len(record) < 3:
                continue  # The disk is full.
            _, folder, text = record
            name = self._name(folder.removeprefix("Working directory: "))
            error = error_from(text, _step(name))
            if isinstance(error, KeyboardInterrupt):
                raise error
            self.result.failures[name] = error

    def _name(self, node_folder: str) -> str:
        """Only its folder tells which MapNode a part belongs to."""
        parts = Path(os.path.relpath(node_folder, self._crashes.parent)).parts[1:]
        return ".".join(part for part in parts if part != "mapflow")

    def _gather(self, node: Any, name: str, shown: bool) -> None:
        try:
            outputs = node.result.outputs
            result_file = Path(node.output_dir()) / f"result_{node.name}.pklz"
            computed = result_file.stat().st_mtime_ns >= self._began
        except OSError:
            return  # Nipype also reports the end of a node that was interrupted.
        if outputs is None:
            return
        values = outputs.trait_get() if hasattr(outputs, "trait_get") else outputs.dictcopy()
        self.result.outputs[name] = {key: value for key, value in values.items() if isdefined(value)}
        if computed:
            self.result.computed.append(name)
        if shown:
            self._display.finish(node_title(node, name), None if computed else "cached")
        for warning in _texts(values.get("warnings")):
            if warning not in self.result.warnings:
                self.result.warnings.append(warning)
                self._display.say(f"warning: {warning}")


def _step(name: str) -> str:
    """``strip_wf.register_template`` reads "strip: register template"."""
    return ": ".join(part.removesuffix("_wf").replace("_", " ").strip() for part in name.split("."))


def _texts(value: Any) -> list[str]:
    """A MapNode's warnings are a list of lists."""
    if isinstance(value, list):
        return [text for item in value for text in _texts(item)]
    return [value] if isinstance(value, str) else []
