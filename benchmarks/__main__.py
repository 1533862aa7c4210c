"""Renew the tables and the plot of docs/benchmarks.md, and the tables of the README beside this file.

python -m benchmarks DATA [--only SECTION ...] [--rounds N] [--tools NAME ...] [--cases NAME ...]

The peers' accuracy is read from scores.json, unless --tools names them. Their times are measured each time.
"""

import argparse
import os
import platform
import re
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

from llvmlite.binding import get_host_cpu_name

from . import (
    change,
    kernels,
    lesions,
    masks,
    morphometry,
    network,
    patients,
    samseg,
    speed,
    steadiness,
    tissues,
)
from ._plot import plot_accuracy
from ._record import read_record, update_record

_DOCS = Path(__file__).parents[1] / "docs"
_PAGES = _DOCS / "benchmarks.md", Path(__file__).with_name("README.md")
_PACKAGES = ("nipype-tissue", "numpy", "numba", "nipype", "antspyx", "dipy", "SimpleITK")
_SCORED = {
    "accuracy": ("ours", "atropos", "atropos-priors", "dipy"),
    "steadiness": ("ours",),
    "patients": ("ours",),
    "lesions": ("ours",),
    "samseg": ("ours", "samseg"),
    "masks": ("ours", "robex", "deepbet"),
    "morphometry": ("ours", "ants"),
}
"""The tools that each section can run."""
_MODULES = {
    module.__name__.rpartition(".")[2]: module
    for module in (steadiness, patients, lesions, samseg, masks, morphometry)
}
_TABLES: dict[str, Callable[[Path, Path, int], str]] = {
    "speed": speed.segment_table,
    "register": speed.register_table,
    "methods": speed.method_table,
    "kernels": lambda *_: kernels.kernel_table(),
    "network": lambda *_: network.network_table(),
    "change": lambda data, work, _: change.change_table(data, work),
}
"""The sections that time something, and so are measured anew each time."""
_SECTIONS = (*_SCORED, *_TABLES)


def _machine() -> str:
    cpu_info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", cpu_info.read_text()) if cpu_info.exists() else None
    packages = ", ".join(f"{name} {version(name)}" for name in _PACKAGES)
    processor = named[1] if named else platform.machine()
    system = f"{platform.system()}, Python {platform.python_version()}"
    return f"{os.cpu_count()} cores of {processor} ({get_host_cpu_name()}), {system};\n{packages}.\n"


def _write(tables: dict[str, str]) -> None:
    """Replace what stands between ``<!-- name -->`` and ``<!-- end -->``."""
    for name, content in tables.items():
        mark = f"<!-- {name} -->\n"
        (page,) = (page for page in _PAGES if mark in page.read_text(encoding="utf-8"))
        before, rest = page.read_text(encoding="utf-8").split(mark)
        page.write_text(f"{before}{mark}\n{content}\n{rest[rest.index('<!-- end -->') :]}", encoding="utf-8")
        print(content, flush=True)


def _score(section: str, tool: str, data: Path, work: Path, cases: list[str]) -> None:
    if section == "accuracy":
        update_record(tool, tissues.scores(tissues.Runs(data, work), tool, cases))
    else:
        update_record(tool, _MODULES[section].scores(data, work, tool))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path, help="the folder that holds brainweb/, ixi/ and miccai2012/")
    parser.add_argument(
        "--only", nargs="*", choices=_SECTIONS, default=_SECTIONS, help="none redraws the page"
    )
    parser.add_argument("--rounds", type=int, default=5, help="of the timed programs (default: 5)")
    tools = sorted({tool for own in _SCORED.values() for tool in own})
    parser.add_argument(
        "--tools", nargs="+", choices=tools, default=["ours"], help="whose accuracy is scored"
    )
    parser.add_argument(
        "--cases", nargs="+", choices=tissues.CASES, default=tissues.CASES, help="of accuracy"
    )
    parser.add_argument(
        "--work", type=Path, default=Path("build/benchmarks"), help="keeps the peers' untimed results"
    )
    args = parser.parse_args()
    data, work = args.data.absolute(), args.work.absolute()
    if not (data / "brainweb").is_dir():
        parser.error(f"{data} holds no brainweb/ folder; benchmarks/README.md describes the data")
    if args.rounds < 1:
        parser.error(f"--rounds is {args.rounds}; give 1 or more")

    for section in args.only:
        if section in _SCORED:
            for tool in filter(_SCORED[section].__contains__, args.tools):
                _score(section, tool, data, work, args.cases)
        else:
            _write({section: _TABLES[section](data, work, args.rounds), "machine": _machine()})
    if not args.only or _SCORED.keys() & args.only:
        record = read_record()
        for module in tissues, *_MODULES.values():
            _write(module.tables(record))
        plot_accuracy(record, _DOCS / "figures" / "benchmark.png")


main()
