"""What a person at the terminal sees while a workflow runs."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event


class Progress(event.Listener):
    """One line on stderr per finished step. A terminal also shows the steps that are running."""

    def __init__(self, shown: bool) -> None:
        self._shown = shown
        self._live = shown and sys.stderr.isatty()
        self._running: dict[str, float] = {}
        self._compiling = False

    def start(self, step: str) -> None:
        self._running[step] = time.monotonic()
        self.say(None)

    def finish(self, step: str, outcome: str | None = None) -> None:
        """``outcome`` takes the place of the time taken."""
        seconds = time.monotonic() - self._running.pop(step, time.monotonic())
        self.say(f"{outcome or f'{seconds:.1f} s':>8}  {step}")

    def abandon(self, step: str) -> None:
        """The caller reports why."""
        self._running.pop(step, None)
        self.say(None)

    def say(self, line: str | None) -> None:
        text = f"{line}\n" if line else ""
        if self._live:
            latest = next(reversed(self._running), None)
            text = f"\r\x1b[K{text}" + (f"{'...':>8}  {latest[-68:]}" if latest else "")
        if self._shown:
            print(text, end="", file=sys.stderr, flush=True)

    def close(self) -> None:
        self._running.clear()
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


@contextmanager
def nipype_log(shown: bool) -> Iterator[None]:
    """Send Nipype's log to stderr, or nowhere. Left alone it goes to stdout."""
    logger = logging.getLogger("nipype")
    before = logger.handlers, logger.propagate
    handler = logging.StreamHandler(sys.stderr) if shown else logging.NullHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(name)s %(levelname)s: %(message)s", "%H:%M:%S"))
    logger.handlers, logger.propagate = [handler], False
    try:
        yield
    finally:
        logger.handlers, logger.propagate = before
