"""Hold BLAS to one thread while any call runs, and then give the caller its own setting back."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from queue import SimpleQueue

from threadpoolctl import threadpool_limits


class _Keeper(threading.Thread):
    """The limit is usually the whole process's, and only the thread that has set it may lift it.

    Calls from several threads end in any order, so a thread of its own does both.
    """

    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.calls = 0
        self.requests: SimpleQueue[threading.Event | None] = SimpleQueue()

    def run(self) -> None:
        with ExitStack() as limits:
            # For each call, since another library may have been loaded meanwhile.
            while done := self.requests.get():
                try:
                    limits.enter_context(threadpool_limits(1))
                finally:
                    done.set()


_lock = threading.Lock()
_keeper = _Keeper()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    global _keeper
    with _lock:
        if not _keeper.is_alive():
            _keeper = _Keeper()
            _keeper.start()
        keeper = _keeper
        keeper.calls += 1
        keeper.requests.put(done := threading.Event())
    try:
        done.wait()
        with threadpool_limits(1):  # For libraries with a limit for each thread, and a caller that holds it.
            yield
    finally:
        with _lock:
            keeper.calls -= 1
            if not keeper.calls:
                keeper.requests.put(None)
                keeper.join()
