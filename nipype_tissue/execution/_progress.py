"""What a person at the terminal sees while a workflow runs."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


def node_title(node: Any, name: str) -> str:
    """A node in plain words, after its scan or method: "sub-01: Finding the brain". ``name`` is dotted."""
    *parents, own = name.split(".")
    title = getattr(node.interface, "title", "") or own.replace("_", " ").strip()
    if parents and (index := own.removeprefix(f"_{parents[-1]}")).isdecimal():  # One part of a MapNode.
        parents, title = parents[:-1], f"{title} ({int(index) + 1})"
    return ": ".join([*(parent for parent in parents if not parent.endswith("_wf")), title])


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
