"""Options that several commands share, and running a workflow as they ask."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._plugin_names import LOCAL_PLUGINS, only_submits
from .._resources import available_cpus
from ..errors import InputError
from ..options import AUTO, MEASURE_OPTIONS, OPTIONS, flag_name
from ._plugin_options import StoreThreads, add_plugin_options

if TYPE_CHECKING:
    from ..execution.runner import RunResult


def absolute_path(text: str) -> Path:
    """An argument's type. Nodes run in their own folders; links are kept, as their names matter."""
    if not text:
        raise argparse.ArgumentTypeError("the path is empty")
    return Path(text).expanduser().absolute()


def path_or_auto(text: str) -> Path | str:
    """An argument's type. A file of that name is ``./auto``."""
    return text if text == AUTO else absolute_path(text)


def positive_int(text: str) -> int:
    """An argument's type."""
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of 1 or more")
    return int(text)


def add_output_option(parser: argparse.ArgumentParser) -> None:
    """``-o``, as ``args.out_dir``."""
    parser.add_argument(
        "-o",
        "--out-dir",
        type=absolute_path,
        required=True,
        help="folder for the results, which is created if needed",
    )


def add_option(group: Any, name: str, **changes: Any) -> None:
    """The flag of a field of ``Options``. One that is on by default is turned off by ``--no-``."""
    option, flag = OPTIONS[name], flag_name(name)
    keywords = {
        "help": option.metadata["help"],
        "default": option.default,
        **option.metadata["flag"],
        **changes,
    }
    if option.default is True:
        flag = f"no-{flag}"
        keywords |= {"action": "store_false", "help": f"do not {keywords['help']}"}
    elif option.default is False:
        keywords["action"] = "store_true"
    elif keywords.get("metavar") in ("FILE", "DIR"):
        keywords["type"] = absolute_path
    group.add_argument(f"--{flag}", dest=name, **keywords)


def add_result_options(parser: argparse.ArgumentParser) -> None:
    """The options of a segmentation that no other function here adds."""
    measures = parser.add_argument_group("further measures")
    for name in OPTIONS:
        if name not in ("skull_strip", "atlases"):
            add_option(measures if name in MEASURE_OPTIONS else parser, name)


def segment_options(args: argparse.Namespace) -> dict[str, Any]:
    """Keywords of both ``segment`` and ``init_segment_wf``."""
    return {name: getattr(args, name) for name in ("method", *OPTIONS)}


def add_strip_options(parser: argparse.ArgumentParser, *, lesion: bool = True) -> None:
    """``--skull-strip`` and ``--lesion-mask``."""
    add_option(parser, "skull_strip")
    if lesion:
        parser.add_argument(
            "--lesion-mask", type=absolute_path, metavar="FILE", help="a mask of a lesion to leave out"
        )


def add_run_options(parser: argparse.ArgumentParser) -> None:
    """``--threads``, ``-w``, ``-v`` and the choice of a plugin."""
    group = parser.add_argument_group("running")
    group.add_argument(
        "--threads",
        action=StoreThreads,
        type=positive_int,
        default=available_cpus(),
        metavar="N",
        help="number of threads, which does not change the result (default: all available CPUs)",
    )
    group.add_argument(
        "-w",
        "--work-dir",
        type=absolute_path,
        metavar="DIR",
        help="run as a Nipype workflow and keep its intermediate files here, so that a second run "
        "recomputes only what changed",
    )
    group.add_argument("-v", "--verbose", action="store_true", help="show tracebacks, and a workflow's log")
    add_plugin_options(group)


def check_inputs(args: argparse.Namespace, *images: Path | None, scans: Sequence[Path] = ()) -> None:
    """Refuse bad headers, ``scans`` too large for the memory and unwritable folders, before any work."""
    from ..io.files.atomic import check_writable
    from ..io.images.scans import check_image, check_scan

    for scan in scans:
        check_scan(scan, runs_here=getattr(args, "plugin", None) in (None, *LOCAL_PLUGINS))
    for image in filter(None, images):
        check_image(image)
    for folder in filter(None, [getattr(args, "out_dir", None), getattr(args, "work_dir", None)]):
        check_writable(folder)


def needs_workflow(args: argparse.Namespace) -> bool:
    """Whether the options ask for what only Nipype gives. Otherwise the command runs in memory."""
    return bool(args.work_dir or args.plugin)


def run_from_args(workflow: Any, args: argparse.Namespace, **options: Any) -> "RunResult":
    """``run_workflow`` with the options of ``add_run_options``."""
    from ..execution.runner import run_workflow

    return run_workflow(workflow, **{**options, **runner_options(args)})


def run_and_publish(source: Any, args: argparse.Namespace, **inputs: Any) -> "RunResult":
    """Run a workflow or a node, and write the command's results. ``inputs`` go to ``publishing_wf``."""
    from ..workflows.derivatives import publishing_wf

    name = f"{args.command}_command_wf"
    return run_from_args(
        publishing_wf(args.command, source, args.out_dir, args.threads, name, **inputs), args
    )


def set_files(inputs: Any, **files: Path | Sequence[Path] | None) -> None:
    """Set those of a node's inputs that were given."""
    for field, value in files.items():
        if value:
            setattr(inputs, field, str(value) if isinstance(value, Path) else list(map(str, value)))


def runner_options(args: argparse.Namespace) -> dict[str, Any]:
    """The options of ``add_run_options``, as keywords of ``run_workflow``."""
    options = {"work_dir": args.work_dir, "verbose": args.verbose}
    if plugin := getattr(args, "plugin", None):
        if only_submits(plugin):
            raise InputError(f"{plugin} does not wait for its jobs, which only the bids command allows")
        options |= {"plugin": plugin, "plugin_args": args.plugin_args}
    return options
