"""What a person at the terminal sees while a workflow runs."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from .._progress import Progress as Progress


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
