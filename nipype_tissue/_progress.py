"""What a person at the terminal sees while the work goes on."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial, update_wrapper
from typing import Any, Generic, ParamSpec, TypeVar

from numba.core import event

_Arguments = ParamSpec("_Arguments")
_Product = TypeVar("_Product")

_BAR_WIDTH = 20


class Progress(event.Listener):
    """One line on stderr per finished step. A terminal also shows what is running, or a bar."""

    def __init__(self, shown: bool) -> None:
        self.shown = shown
        self._live = shown and sys.stderr.isatty()
        self._running: dict[str, float] = {}
        self._bar = ""
        self._counting_since: float | None = None
        self._compiling = False
        self._lock = threading.RLock()  # Steps run side by side.

    def start(self, step: str) -> None:
        with self._lock:
            self._running[step] = time.monotonic()
            self.say(None)

    def finish(self, step: str, outcome: str | None = None) -> None:
        """``outcome`` takes the place of the time taken."""
        with self._lock:
            seconds = time.monotonic() - self._running.pop(step, time.monotonic())
            self.say(f"{outcome or f'{seconds:.1f} s':>8}  {step}")

    def abandon(self, step: str) -> None:
        """The caller reports why."""
        with self._lock:
            self._running.pop(step, None)
            self.say(None)

    def count(self, done: int, total: int, things: str) -> None:
        """On a terminal, show a bar with the time left. Call it with 0 first; it goes at ``total``."""
        if not done or self._counting_since is None:
            self._counting_since = time.monotonic()
        self._bar = ""
        if done < total:
            self._bar = f"[{'#' * (_BAR_WIDTH * done // total):{_BAR_WIDTH}}] {done} of {total} {things}"
            if done:
                left = (time.monotonic() - self._counting_since) * (total - done) / done
                self._bar += f", about {_duration(left)} left"
        self.say(None)

    def say(self, line: str | None) -> None:
        with self._lock:
            text = f"{line}\n" if line else ""
            if self._live:
                latest = next(reversed(self._running), None)
                text = f"\r\x1b[K{text}" + (self._bar or (f"{'...':>8}  {latest[-68:]}" if latest else ""))
            if self.shown:
                print(text, end="", file=sys.stderr, flush=True)

    def close(self) -> None:
        self._running.clear()
        self._bar = ""
        self.say(None)

    def on_start(self, _event: Any) -> None:
        """numba calls this when it compiles, and not when it loads from the cache."""
        if not self._compiling:
            self._compiling = True
            self.say(
                "Compiling for this machine, which takes up to a minute. Later runs use the cached code."
            )

    def on_end(self, _event: Any) -> None:
        pass


_display: ContextVar[Progress | None] = ContextVar("display", default=None)


def display() -> Progress:
    """Where the steps are shown; nowhere, outside :func:`showing`."""
    return _display.get() or Progress(False)


@contextmanager
def showing(shown: bool) -> Iterator[Progress]:
    """Show the steps that run inside the block, or hide them. An outer block's display is shared."""
    if shown and (outer := _display.get()) and outer.shown:
        yield outer
        return
    progress = Progress(shown)
    token = _display.set(progress)
    try:
        with event.install_listener("numba:compile", progress):
            yield progress
    finally:
        progress.close()
        _display.reset(token)


class _Titled(Generic[_Arguments, _Product]):
    """A function of the pipeline, with the words that the progress display has for it."""

    def __init__(self, title: str, function: Callable[_Arguments, _Product]) -> None:
        self.title, self._function = title, function
        update_wrapper(self, function)

    def __call__(self, *args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Product:
        progress = display()
        progress.start(self.title)
        try:
            product = self._function(*args, **kwargs)
        except BaseException:
            progress.abandon(self.title)
            raise
        progress.finish(self.title)
        return product


def step(title: str) -> Callable[[Callable[_Arguments, _Product]], _Titled[_Arguments, _Product]]:
    """Give a function the title under which the progress display shows it."""
    return partial(_Titled, title)


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
