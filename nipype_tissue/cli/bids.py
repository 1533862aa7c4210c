"""``nipype-tissue bids``: the BIDS app."""

import argparse
import math
import re
import sys
import traceback
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._plugin_names import LOCAL_PLUGINS
from .._resources import available_cpus
from ..errors import InputError
from ..methods import CONTRASTS, get_method
from ..options import AUTO, MEASURE_OPTIONS, flag_name
from ._method_options import add_method_options, method_parameters
from ._options import (
    absolute_path,
    add_result_options,
    add_run_options,
    add_strip_options,
    check_inputs,
    positive_int,
    segment_options,
)
from ._plugin_options import StoreThreads

if TYPE_CHECKING:
    from ..io.bids.study import Study


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("bids_dir", type=absolute_path, metavar="BIDS_DIR", help="the study's top folder")
    add(
        "out_dir",
        type=absolute_path,
        metavar="OUT_DIR",
        help="folder for the derivatives; it is created if needed",
    )
    add(
        "level",
        choices=["participant", "group"],
        help="participant segments the scans; group gathers their volumes into a table and a page",
    )
    _add_selection(parser.add_argument_group("choosing scans"))
    add_strip_options(parser, lesion=False)
    add(
        "--lesion-mask",
        choices=[AUTO],
        help="leave out any tumour or infarct that is found, in the scans that have no mask beside them",
    )
    add(
        "--longitudinal",
        action="store_true",
        help="also measure each subject's change between sessions; the group level gathers it",
    )
    add_result_options(parser)
    add(
        "--remove",
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME",
        help="delete these measures, which a scan otherwise keeps: "
        f"{', '.join(map(flag_name, MEASURE_OPTIONS))}, or an atlas's name",
    )
    add_method_options(parser)
    add_run_options(parser)
    add = parser.add_argument_group("resources, as other BIDS apps name them").add_argument
    add(
        *_spellings("--nprocs", "--n-cpus"),
        dest="threads",
        action=StoreThreads,
        type=positive_int,
        metavar="N",
        help="the same as --threads: CPUs for all scans together",
    )
    add(
        *_spellings("--omp-nthreads"),
        type=positive_int,
        metavar="N",
        help="threads for one scan or job (default: the CPUs are shared out among the scans)",
    )
    add(
        *_spellings("--mem-gb"),
        type=_gigabytes,
        metavar="GB",
        help="memory for all scans together (default: nine tenths of the allocation)",
    )


def _add_selection(group: Any) -> None:
    group.add_argument(
        *_spellings("--participant-label"),
        nargs="+",
        action="extend",
        default=[],
        metavar="LABEL",
        help="subjects, with or without sub-, or a file that lists them (default: all)",
    )
    group.add_argument(
        *_spellings("--session-label"),
        nargs="+",
        action="extend",
        default=[],
        metavar="LABEL",
        help="sessions, with or without ses- (default: all)",
    )
    group.add_argument(
        *_spellings("--bids-filter-file"),
        type=absolute_path,
        metavar="FILE",
        help="pybids queries for t1w, t2w, pdw, flair and roi, as JSON in fMRIPrep's format",
    )
    group.add_argument(
        "--suffix",
        choices=[*CONTRASTS, "UNIT1"],
        help="the scans to segment (default: T1w, or UNIT1 in a session that has no T1w)",
    )
    group.add_argument(
        "--channels",
        nargs="+",
        action="extend",
        default=[],
        choices=CONTRASTS[1:],
        help="segment each scan together with these others of its session",
    )
    group.add_argument(
        "--skip-bids-validation",
        "--skip_bids_validator",
        action="store_true",
        help="accept a study without dataset_description.json; the validator itself is never run",
    )


def run(args: argparse.Namespace) -> int:
    options = {
        **segment_options(args),
        "parameters": method_parameters(args),
        "lesion_mask": args.lesion_mask,
    }
    get_method(args.method, **options["parameters"])
    check_inputs(args)
    study = _find(args)
    for why in dict.fromkeys(study.unused.values()):
        _say(f"Not used ({why}): {', '.join(name for name, its in study.unused.items() if its == why)}")
    if args.level == "participant":
        return _participants(study, options, args)
    failed = args.longitudinal and _follow(study, args, min(args.threads, available_cpus()))
    return max(_group(study, args.out_dir), int(failed))


def _find(args: argparse.Namespace) -> "Study":
    from ..io.bids.study import find_scans
    from ..io.tables.settings import read_filters, read_participants

    group = args.level == "group"
    described = (args.bids_dir / "dataset_description.json").exists()
    only_results = group and not any(args.bids_dir.glob("sub-*"))
    if args.bids_dir.is_dir() and not (described or only_results or args.skip_bids_validation):
        raise InputError(
            f"{args.bids_dir} has no dataset_description.json; "
            "give a BIDS data set's top folder, or --skip-bids-validation"
        )
    participants = []
    for word in args.participant_label:
        if (path := Path(word).expanduser()).is_file() or (path.suffix and not path.is_dir()):
            participants += read_participants(path)
        else:
            participants += _labels(word)
    return find_scans(
        args.bids_dir,
        participants=participants,
        sessions=[label for word in args.session_label for label in _labels(word)],
        channels=args.channels,
        filters=read_filters(args.bids_filter_file) if args.bids_filter_file else None,
        suffix=args.suffix,
        results_dir=args.out_dir if group else None,
    )


def _participants(study: "Study", options: dict[str, Any], args: argparse.Namespace) -> int:
    from ..studies.participant import segment_study

    plugin_args, threads = dict(args.plugin_args), args.omp_nthreads
    if args.plugin in (None, *LOCAL_PLUGINS):
        asked = args.threads if args.threads_given else plugin_args.get("n_procs", args.threads)
        plugin_args["n_procs"] = min(asked, available_cpus())
        if asked > available_cpus():
            _say(f"This process may use {available_cpus()} CPUs, not {asked}.")
        if args.mem_gb:
            plugin_args["memory_gb"] = args.mem_gb
    else:
        threads = threads or args.threads
        if args.mem_gb:
            _say(f"--mem-gb has no effect with {args.plugin}: each job asks for what its step needs.")
    result = segment_study(
        study,
        args.out_dir,
        options=options,
        remove=args.remove,
        work_dir=args.work_dir,
        plugin=args.plugin,
        plugin_args=plugin_args,
        num_threads=threads,
        verbose=args.verbose,
    )
    counts = {"submitted": result.submitted} if result.submitted else {"done": result.done}
    counts |= {"up to date": result.up_to_date, "failed": list(result.failures)}
    _say(f"Scans: {', '.join(f'{len(names)} {what}' for what, names in counts.items())}.")
    if result.submitted:
        _say("When the jobs have ended, the group level names any scan that has no results.")
    if result.warnings:
        _say(f"With warnings: {', '.join(sorted(result.warnings))}")
    for name, error in sorted(result.failures.items()):
        if args.verbose:
            traceback.print_exception(error)
        _say(f"{name} failed: {str(error) or type(error).__name__}")
    failed = bool(result.failures)
    if args.longitudinal and result.submitted:
        _say("Then the group level with --longitudinal also measures the change.")
    elif not result.submitted:
        failed |= _follow(study, args, plugin_args.get("n_procs", 1))
    print(f"Results: {args.out_dir}")
    return int(failed)


def _follow(study: "Study", args: argparse.Namespace, cpus: int) -> bool:
    """Measure the change between sessions, and return whether any subject failed.

    A change that was measured before is kept up to date without being asked for again.
    """
    from ..studies.change import follow_study, followed

    if not args.longitudinal and not (study := followed(study, args.out_dir)).scans:
        return False
    result = follow_study(study, args.out_dir, cpus=cpus, memory_gb=args.mem_gb, report=args.report)
    counts = {"done": result.done, "up to date": result.up_to_date, "failed": list(result.failures)}
    _say(f"Change of subjects: {', '.join(f'{len(names)} {what}' for what, names in counts.items())}.")
    if result.single:
        _say(f"With one visit only, and so no change: {', '.join(result.single)}")
    for name, error in sorted(result.failures.items()):
        if args.verbose:
            traceback.print_exception(error)
        _say(f"The change of {name} failed: {str(error) or type(error).__name__}")
    return bool(result.failures)


def _group(study: "Study", out_dir: Path) -> int:
    from .._progress import showing
    from ..studies.group import summarise_study

    with showing(True):
        result = summarise_study(study, out_dir)
    for name, why in result.missing.items():
        _say(f"warning: {name} has no row: {why}")
    for name, columns in result.outliers.items():
        _say(f"warning: {name} is an outlier in {', '.join(columns)}")
    for warning in result.warnings:
        _say(f"warning: {warning}")
    if (whole := out_dir / "group_volumes.tsv") != result.table_file:
        _say(f"The chosen scans have a table of their own. {whole} has all scans with results.")
    print(f"Table: {result.table_file}\nReport: {result.report_file}")
    return 0


def _labels(word: str) -> list[str]:
    """A shell may pass on a list's commas, its Windows line ends, or a folder's last slash."""
    if labels := re.findall(r"[^\s,/\ufeff]+", word):
        return labels
    raise InputError("a label is empty; leave the option out to take every one")


def _spellings(*flags: str) -> list[str]:
    """BIDS apps take both hyphens and underscores."""
    return list(dict.fromkeys(form for flag in flags for form in (flag, "--" + flag[2:].replace("-", "_"))))


def _gigabytes(text: str) -> float:
    if not re.fullmatch(r"\d*\.?\d+", text) or not 0.1 <= float(text) < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of 0.1 or more")
    return float(text)


def _say(line: str) -> None:
    print(line, file=sys.stderr)
