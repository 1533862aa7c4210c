"""Nipype's MultiProc plugin, made to end when a process dies."""

from concurrent.futures import Future
from traceback import format_exception
from typing import Any

from nipype.pipeline import plugins

from .._resources import allocated_memory_gb, available_cpus
from .workers import start_pool, stop_pool


class MultiProcPlugin(plugins.MultiProcPlugin):
    """The original waits for ever for a killed worker, and its workers for a killed parent."""

    def __init__(self, plugin_args: dict[str, Any]) -> None:
        limits: dict[str, float] = {"n_procs": available_cpus()}
        if memory := allocated_memory_gb():
            limits["memory_gb"] = 0.9 * memory  # The master needs some too.
        super().__init__({**limits, "raise_insufficient": False, **plugin_args})
        self.pool = start_pool(self.processors, self.plugin_args.get("mp_context"))

    def run(self, *args: Any, **kwargs: Any) -> None:
        try:
            super().run(*args, **kwargs)
        finally:
            stop_pool(self.pool)

    def _async_callback(self, future: Future[Any]) -> None:
        """Results are read from the futures themselves."""

    def _get_result(self, taskid: int) -> Any:
        future = self._task_obj[taskid]
        if not future.done():
            return None
        if error := future.exception():
            return {"result": None, "traceback": format_exception(error), "taskid": taskid}
        return future.result()
