"""``--plugin`` and ``--use-plugin``."""

import argparse
from pathlib import Path
from typing import Any

from .._plugin_names import LOCAL_PLUGINS, PLUGINS
from ..errors import InputError


class StoreThreads(argparse.Action):
    """``--threads``, noting that it was given."""

    def __call__(self, parser: Any, args: argparse.Namespace, value: Any, option_string: Any = None) -> None:
        args.threads, args.threads_given = value, True


def add_plugin_options(group: Any) -> None:
    """They set ``args.plugin``, which is None by default, and ``args.plugin_args``."""
    group.set_defaults(plugin=None, plugin_args={}, threads_given=False)
    either = group.add_mutually_exclusive_group()
    either.add_argument(
        "--plugin",
        action=_ChoosePlugin,
        metavar="NAME",
        help="Nipype's execution plugin: Linear, MultiProc, SLURM, SGE and so on. One for a cluster "
        "needs -w, and gives each job one CPU unless --threads says otherwise",
    )
    either.add_argument(
        "--use-plugin",
        action=_ChoosePlugin,
        dest="plugin_file",
        metavar="FILE",
        help="a YAML or JSON file with plugin and plugin_args",
    )


class _ChoosePlugin(argparse.Action):
    def __call__(self, parser: Any, args: argparse.Namespace, value: Any, option_string: Any = None) -> None:
        if self.dest == "plugin_file":
            from ..io.tables.settings import read_plugin

            value, args.plugin_args = read_plugin(Path(value).expanduser())
        args.plugin = next((name for name in PLUGINS if name.lower() == value.lower()), None)
        if args.plugin is None:
            raise InputError(f"there is no plugin {value!r}; choose one of {', '.join(PLUGINS)}")
        # The CPUs of the machine that submits say nothing about those of a job.
        if args.plugin not in LOCAL_PLUGINS and not args.threads_given:
            args.threads = 1
