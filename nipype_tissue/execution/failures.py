"""Recover a node's exception from the text that Nipype keeps of it."""

import re

from ..errors import InputError

_LAST_LINE = re.compile(
    r"^([\t ]*)((?:\w+\.)*\w*(?:Error|Exception|Interrupt|Pool))(?:: (.*))?$", re.MULTILINE
)
WORKER_KILLED = "a worker process was killed, perhaps for lack of memory; run again, or with fewer jobs"
_WRAPPERS = ("NodeExecutionError", "Error")


class JobRefused(RuntimeError):
    """A scheduler did not take a job."""


def error_from(traceback: str, step: str) -> BaseException:
    """An InputError, MemoryError or KeyboardInterrupt as it was raised; anything else as a RuntimeError."""
    raised = [found for found in _LAST_LINE.finditer(traceback) if found[2].split(".")[-1] not in _WRAPPERS]
    kind, message = "", "no reason was recorded"
    if raised:
        indent, kind, message = raised[-1].groups("")
        for line in traceback[raised[-1].end() + 1 :].splitlines():
            if not line.strip() or not line.startswith(indent) or line.lstrip().startswith("Traceback"):
                break
            message += "\n" + line.removeprefix(indent)

    error: BaseException
    if kind == f"{InputError.__module__}.{InputError.__name__}":
        error = InputError(message)
    elif kind == "KeyboardInterrupt":
        error = KeyboardInterrupt()
    elif kind.endswith("MemoryError"):
        error = MemoryError(message)
    elif kind.endswith("BrokenProcessPool"):
        error = RuntimeError(WORKER_KILLED)
    else:
        cause = ": ".join(filter(None, [kind.split(".")[-1], message.partition("\n")[0]]))
        error = RuntimeError(f"{step} failed: {cause}")
    error.add_note(traceback)
    return error
