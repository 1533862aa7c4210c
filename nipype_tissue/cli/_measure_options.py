"""The options for regions, cortical thickness and the template's space."""

import argparse
from typing import Any

from ._options import absolute_path


def add_measure_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("further measures").add_argument
    add(
        "--regions",
        action="store_true",
        help="label FreeSurfer's aparc+aseg regions, and measure their volumes",
    )
    add(
        "--region-atlas",
        type=absolute_path,
        metavar="FILE",
        help="do the same for a label image in MNI152NLin2009cAsym space; a .tsv beside it gives the names",
    )
    add("--thickness", action="store_true", help="measure cortical thickness")
    add(
        "--output-spaces",
        nargs="+",
        action="extend",
        metavar="SPACE",
        help="also write the results, modulated maps and the transforms for MNI152NLin2009cAsym, "
        "or for MNI152NLin2009cAsym:res-2",
    )


def measure_options(args: argparse.Namespace) -> dict[str, Any]:
    """Those that were given, as keywords of ``segment`` and of ``init_segment_wf``."""
    names = ("regions", "region_atlas", "thickness", "output_spaces")
    return {name: value for name in names if (value := getattr(args, name))}
