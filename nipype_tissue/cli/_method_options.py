"""``--method``, and a flag for each of a method's parameters."""

import argparse
from dataclasses import Field, fields
from typing import Any

from ..methods import METHODS, Fusion, Method
from ._help import fold
from ._options import add_option

_OPTIONS = [option for option in fields(Method) if option.metadata]
_OF_ATLASES = Fusion().parameters


def add_method_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags, and list the methods below the help."""
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    width = max(map(len, METHODS))
    parser.epilog = "\n".join(["methods:", *(f"  {m.name:{width}}  {m.summary}" for m in METHODS.values())])
    parser.add_argument(
        "--method",
        choices=METHODS,
        default="auto",
        metavar="NAME",
        help="the segmentation method: auto, the default, or a published one such as gpv-hmrf",
    )
    group = parser.add_argument_group("parameters of the method (each method has its own defaults)")
    for option in _OPTIONS:
        if option.name not in _OF_ATLASES:
            _add_flag(group, option)
    add_atlas_options(parser)
    fold(parser, *map(_flag, _OPTIONS))


def add_atlas_options(parser: argparse.ArgumentParser, *, required: bool = False) -> None:
    """``--atlases``, and the flags that say how they are used."""
    group = parser.add_argument_group("atlases")
    add_option(group, "atlases", required=required)
    for option in _OPTIONS:
        if option.name in _OF_ATLASES:
            _add_flag(group, option)


def _flag(option: Field[Any]) -> str:
    return f"--{option.name.replace('_', '-')}"


def _add_flag(group: Any, option: Field[Any]) -> None:
    flag, about = _flag(option), option.metadata
    if option.type is bool:
        group.add_argument(flag, action=argparse.BooleanOptionalAction, help=about["help"])
    else:
        group.add_argument(flag, type=type(option.default), choices=about["choices"], help=about["help"])


def method_parameters(args: argparse.Namespace) -> dict[str, Any]:
    """The parameters that were given."""
    return {
        option.name: value for option in _OPTIONS if (value := getattr(args, option.name, None)) is not None
    }
