"""A short ``--help``, with the options that few people need behind ``--help-all``."""

import argparse
import copy
from typing import Any


class Parser(argparse.ArgumentParser):
    """``format_help`` gives everything, and ``print_help`` leaves out what was given to ``fold``."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.folded: list[argparse.Action] = []

    def print_help(self, file: Any = None) -> None:
        if not self.folded:
            return super().print_help(file)
        brief = copy.deepcopy(self)
        for action in brief.folded:
            action.help = argparse.SUPPRESS
        brief.epilog = "--help-all also lists the methods, their parameters and the options for clusters."
        brief.folded = []
        return brief.print_help(file)


def fold(parser: argparse.ArgumentParser, *flags: str) -> None:
    """Show these flags only under ``--help-all``."""
    if isinstance(parser, Parser):
        if not parser.folded:
            parser.add_argument("--help-all", action=_HelpAll, help="show every option and exit")
        parser.folded += [parser._option_string_actions[flag] for flag in flags]


class _HelpAll(argparse._HelpAction):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        print(parser.format_help(), end="")
        parser.exit()
