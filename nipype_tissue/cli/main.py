"""The ``nipype-tissue`` command.

A command is a line in the table and a module of that name with ``add_arguments(parser)`` and
``run(args)``. ``run`` returns the exit status, or None for 0, and imports what it needs itself,
so that ``--help`` stays quick.
"""

import argparse
import os
import sys
import traceback
from collections.abc import Collection, Sequence
from importlib import import_module

from .. import __version__
from ..errors import InputError
from ._help import Parser
from ._process import set_up_process

_COMMANDS = {
    "demo": "segment the head that ships with the package",
    "segment": "segment a head into GM, WM and CSF, with volumes and a quality report",
    "strip": "strip the skull: write a mask of the brain and the CSF around it",
    "bids": "segment a BIDS study, or summarise its results",
    "fractions": "average the tissue fractions over the voxels of a PET, fMRI or spectroscopy image",
    "longitudinal": "measure the change between one person's visits: atrophy and new lesions",
    "fuse": "label a scan by multi-atlas label fusion",
    "relaxometry": "fit T1, T2 and proton-density maps to a spin-echo series",
    "compare": "score several methods on a scan with a reference, or on simulated scans",
    "evaluate": "score labels or fractions against a reference",
    "register": "register one scan, and its labels, to another",
    "fast": "segment a stripped brain, with the options and file names of FSL's fast",
    "warmup": "compile the numerical code now, so that the first real run is quick",
}

_FAILED, _BAD_INPUT, _INTERRUPTED = 1, 2, 130


def build_parser(commands: Collection[str] = _COMMANDS) -> argparse.ArgumentParser:
    """The parser, with the options of the given commands: by default, of all."""
    parser = Parser(
        prog="nipype-tissue",
        description="Brain tissues, lesions, regional volumes and cortical thickness from a raw head MRI.",
        epilog="Exit status: 0 done, 1 failed, 2 bad input or usage.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    subparsers = parser.add_subparsers(title="commands", dest="command", metavar="COMMAND", required=True)
    for name, summary in _COMMANDS.items():
        subparser = subparsers.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}."
        )
        if name in commands:
            import_module(f"{__package__}.{name}").add_arguments(subparser)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    if argv is None:
        argv = sys.argv[1:]
        set_up_process()
    args = argparse.Namespace()
    try:
        build_parser(argv[:1]).parse_args(argv, args)
        status = import_module(f"{__package__}.{args.command}").run(args)
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _FAILED
    except (Exception, KeyboardInterrupt) as error:
        if getattr(args, "verbose", False):
            traceback.print_exc()
        status, message = _explain(error)
        print(f"nipype-tissue: {message}", file=sys.stderr)
    return status or 0


def _explain(error: BaseException) -> tuple[int, str]:
    if isinstance(error, InputError):
        return _BAD_INPUT, f"error: {error}"
    if isinstance(error, KeyboardInterrupt):
        return _INTERRUPTED, "interrupted"
    if isinstance(error, MemoryError):
        return _FAILED, "error: out of memory; allow the job more, or downsample the scan"
    cause = str(error).strip().partition("\n")[0] or type(error).__name__
    if "No space left" in cause or "quota exceeded" in cause:
        return _FAILED, f"error: {cause}; free some space, or choose other folders with -o and -w"
    if "File too large" in cause:
        return (
            _FAILED,
            f"error: {cause}; raise the limit on a file's size (ulimit -f), or write to another disk",
        )
    return _FAILED, f"error: {cause} (-v shows the details)"
