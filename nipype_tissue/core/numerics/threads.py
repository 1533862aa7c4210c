"""Run serial kernels over fixed slabs, or whole steps side by side, on threads made per call.

Slab bounds never depend on the thread count and results come back in slab order, so any count
gives the same bits. No thread outlives a call, which keeps ``fork`` safe.
"""

import _thread
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from operator import itemgetter
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_Other = TypeVar("_Other")

_SLABS = 16
_CHUNK = 1 << 17  # values: enough that NumPy seldom needs the GIL, and few enough to stay in the cache

# One permit for each thread that may start. Nested calls share them, so a step that is serial for
# a while leaves its neighbour the other cores.
_permits: ContextVar[SimpleQueue[None] | None] = ContextVar("permits", default=None)


@contextmanager
def use_threads(count: int) -> Iterator[None]:
    """Let the core functions called inside the block use ``count`` threads (default: one)."""
    permits: SimpleQueue[None] = SimpleQueue()
    for _ in range(count - 1):
        permits.put(None)
    token = _permits.set(permits if count > 1 else None)
    try:
        yield
    finally:
        _permits.reset(token)


def map_threads(function: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    """Apply ``function`` to each item, on this thread and on any that are or become free."""
    permits = _permits.get()
    if permits is None or len(items) <= 1:
        return [function(item) for item in items]
    return _Team(function, items, permits).run()


class _Team:
    """The threads of one call.

    Not closures: those would refer to each other, and keep the step's arrays until a garbage collection.
    """

    def __init__(
        self, function: Callable[[Any], Any], items: Sequence[Any], permits: SimpleQueue[None]
    ) -> None:
        self._function, self._pending, self._permits = function, iter(enumerate(items)), permits
        self._results: list[Any] = [None] * len(items)
        self._errors: list[tuple[int, BaseException]] = []
        self._helpers: list[_thread.LockType] = []

    def run(self) -> list[Any]:
        self._drain()
        if self._helpers:
            self._permits.put(None)  # While this thread waits, another may work in its place.
            for done in self._helpers:
                self._wait(done.acquire)
            self._wait(self._permits.get)
        if self._errors:
            raise min(self._errors, key=itemgetter(0))[1]  # The one that a single thread would meet.
        return self._results

    def _drain(self) -> None:
        index = -1
        try:
            for index, item in self._pending:
                if any(failed < index for failed, _ in self._errors):
                    return
                if index + 1 < len(self._results) and not self._permits.empty():
                    self._recruit()
                self._results[index] = self._function(item)
        except BaseException as error:
            self._errors.append((index if isinstance(error, Exception) else -1, error))

    def _recruit(self) -> None:
        with suppress(Empty):
            self._permits.get_nowait()
            done = _thread.allocate_lock()
            done.acquire()
            # Not threading.Thread, whose start waits for the other core to wake: that can outlast the work.
            _thread.start_new_thread(copy_context().run, (self._assist, done))
            self._helpers.append(done)

    def _assist(self, done: _thread.LockType) -> None:
        self._drain()
        self._permits.put(None)
        done.release()

    def _wait(self, block: Callable[[], object]) -> None:
        """Ctrl-C stops the work at the next item, and is raised once the helpers have ended."""
        try:
            block()
        except KeyboardInterrupt as error:
            self._errors.append((-1, error))
            block()


def side_by_side(first: Callable[[], _Result], second: Callable[[], _Other]) -> tuple[_Result, _Other]:
    """The results of two steps that do not depend on each other."""
    results: list[Any] = map_threads(lambda step: step(), [first, second])
    return results[0], results[1]


def in_pairs(function: Callable[[_Item], _Result], items: Sequence[_Item]) -> Iterator[_Result]:
    """Two large items at a time: their serial steps overlap, and memory does not grow with the threads."""
    for first in range(0, len(items), 2):
        yield from map_threads(function, items[first : first + 2])


def run_slabs(kernel: Callable[..., _Result], length: int, *args: Any, slabs: int = _SLABS) -> list[_Result]:
    """Call ``kernel(start, stop, *args)`` over ``range(length)``; return the results in slab order."""
    slabs = max(1, min(slabs, length))
    bounds = [(length * slab // slabs, length * (slab + 1) // slabs) for slab in range(slabs)]
    return map_threads(lambda bound: kernel(*bound, *args), bounds)


def slab_count(size: int) -> int:
    """Slabs for light work on ``size`` values, of which a small array is not worth a thread."""
    return min(1 + size // _CHUNK, _SLABS)


def run_chunks(step: Callable[[slice], _Result], length: int, *, width: int = 1) -> list[_Result]:
    """Call NumPy code on cache-sized slices of ``range(length)``, whose items hold ``width`` values."""
    return run_slabs(lambda start, stop: step(slice(start, stop)), length, slabs=1 + length * width // _CHUNK)
