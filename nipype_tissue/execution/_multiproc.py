"""Nipype's MultiProc plugin, made to end when a process dies."""

import multiprocessing
import os
import signal
import threading
import time
from concurrent.futures import Future, ProcessPoolExecutor
from traceback import format_exception
from typing import Any

from nipype.pipeline import plugins

from .._resources import allocated_memory_gb, available_cpus
from ..io._atomic import has_ended


class MultiProcPlugin(plugins.MultiProcPlugin):
    """The original waits for ever for a killed worker, and its workers for a killed parent."""

    def __init__(self, plugin_args: dict[str, Any]) -> None:
        limits: dict[str, float] = {"n_procs": available_cpus()}
        if memory := allocated_memory_gb():
            limits["memory_gb"] = 0.9 * memory  # The master needs some too.
        super().__init__({**limits, "raise_insufficient": False, **plugin_args})
        context = multiprocessing.get_context(self.plugin_args.get("mp_context"))
        self.pool = ProcessPoolExecutor(self.processors, context, _start_worker, (os.getpid(),))

    def run(self, *args: Any, **kwargs: Any) -> None:
        try:
            super().run(*args, **kwargs)
        finally:
            # There are none after an orderly end.
            for worker in list((self.pool._processes or {}).values()):
                worker.kill()
            self.pool.shutdown(cancel_futures=True)

    def _async_callback(self, future: Future[Any]) -> None:
        """Results are read from the futures themselves."""

    def _get_result(self, taskid: int) -> Any:
        future = self._task_obj[taskid]
        if not future.done():
            return None
        if error := future.exception():
            return {"result": None, "traceback": format_exception(error), "taskid": taskid}
        return future.result()


def _start_worker(master: int) -> None:
    parent = os.getppid()

    def end_with_master() -> None:
        while os.getppid() == parent and not has_ended(master):
            time.sleep(0.5)
        os._exit(1)

    # Ctrl-C reaches the whole process group, and is the master's to handle.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=end_with_master, daemon=True).start()
