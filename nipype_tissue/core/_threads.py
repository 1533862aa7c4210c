"""Run serial kernels over fixed slabs on threads made per call.

Slab bounds never depend on the thread count and results come back in slab order, so any count
gives the same bits. No thread outlives a call, which keeps ``fork`` safe.
"""

import _thread
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_SLABS = 16
_thread_count: ContextVar[int] = ContextVar("thread_count", default=1)


@contextmanager
def use_threads(count: int) -> Iterator[None]:
    """Let the core functions called inside the block use ``count`` threads (default: one)."""
    token = _thread_count.set(max(1, count))
    try:
        yield
    finally:
        _thread_count.reset(token)


def map_threads(function: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    """Apply ``function`` to each item, in parallel; calls nested inside it run serially."""
    count = min(_thread_count.get(), len(items))
    if count <= 1:
        return [function(item) for item in items]

    results: list[Any] = [None] * len(items)
    pending = iter(enumerate(items))
    errors: list[BaseException] = []

    def drain() -> None:
        try:
            for index, item in pending:
                if errors:
                    return
                results[index] = function(item)
        except BaseException as error:
            errors.append(error)

    def assist(done: _thread.LockType) -> None:
        drain()
        done.release()

    # Not threading.Thread, whose start waits for the other core to wake: that can outlast the work.
    helpers = [_thread.allocate_lock() for _ in range(count - 1)]
    for done in helpers:
        done.acquire()
        _thread.start_new_thread(assist, (done,))
    with use_threads(1):
        drain()
    for done in helpers:
        try:
            done.acquire()
        except KeyboardInterrupt as error:
            errors.append(error)
            done.acquire()
    if errors:
        raise errors[0]
    return results


def run_slabs(kernel: Callable[..., _Result], length: int, *args: Any, slabs: int = _SLABS) -> list[_Result]:
    """Call ``kernel(start, stop, *args)`` over ``range(length)``; return the results in slab order."""
    slabs = max(1, min(slabs, length))
    bounds = [(length * slab // slabs, length * (slab + 1) // slabs) for slab in range(slabs)]
    return map_threads(lambda bound: kernel(*bound, *args), bounds)
