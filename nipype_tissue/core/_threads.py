"""Run serial kernels over fixed slabs on a thread pool made per call.

Slab bounds never depend on the thread count and results come back in slab order, so any count
gives the same bits. No pool outlives a call, which keeps ``fork`` safe.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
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
    failed = threading.Event()

    def drain() -> None:
        try:
            for index, item in pending:
                if failed.is_set():
                    return
                results[index] = function(item)
        except BaseException:
            failed.set()
            raise

    with ThreadPoolExecutor(count - 1) as pool, use_threads(1):
        others = [pool.submit(drain) for _ in range(count - 1)]
        drain()
        for other in others:
            other.result()
    return results


def run_slabs(kernel: Callable[..., _Result], length: int, *args: Any, slabs: int = _SLABS) -> list[_Result]:
    """Call ``kernel(start, stop, *args)`` over ``range(length)``; return the results in slab order."""
    slabs = max(1, min(slabs, length))
    bounds = [(length * slab // slabs, length * (slab + 1) // slabs) for slab in range(slabs)]
    return map_threads(lambda bound: kernel(*bound, *args), bounds)
