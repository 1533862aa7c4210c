"""A pool of processes that never outlive the run."""

import multiprocessing
import os
import signal
import threading
import time
from concurrent.futures import ProcessPoolExecutor

from ..io.files.atomic import has_ended


def start_pool(workers: int, start_method: str | None = None) -> ProcessPoolExecutor:
    """Its workers end when this process does, even if it is killed."""
    return ProcessPoolExecutor(
        workers, multiprocessing.get_context(start_method), _start_worker, (os.getpid(),)
    )


def stop_pool(pool: ProcessPoolExecutor) -> None:
    """End the workers now, whatever they are doing."""
    for worker in list((pool._processes or {}).values()):
        worker.kill()
    pool.shutdown(cancel_futures=True)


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
