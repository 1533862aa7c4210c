"""The options of a segmentation. Each becomes a flag, a keyword and an entry in a study's records."""

import inspect
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from os import PathLike
from typing import Any, TypeVar

from .errors import InputError
from .methods import METHODS, Method

_Function = TypeVar("_Function", bound=Callable[..., Any])

SKULL_STRIP_MODES = ("auto", "force", "skip")
AUTO = "auto"
"""In place of a lesion mask's file."""


def _option(default: Any, description: str, *, measure: bool = False, spelling: str = "", **flag: Any) -> Any:
    """A ``measure`` adds results and changes none. ``flag`` goes to argparse, where FILE or DIR is a path."""
    metadata = {"help": description, "measure": measure, "spelling": spelling, "flag": flag}
    return field(default=default, metadata=metadata)


@dataclass(frozen=True, kw_only=True)
class Options:
    """All that decides which steps run, and how."""

    skull_strip: str = _option(
        "auto",
        "auto, the default, strips the skull unless that has been done; force always does, skip never",
        choices=SKULL_STRIP_MODES,
    )
    atlases: str | PathLike[str] | None = _option(
        None,
        "your atlases: a folder of <id>_T1w.nii.gz with <id>_dseg.nii.gz, <id>_mask.nii.gz or both",
        metavar="DIR",
    )
    report: bool = _option(True, "make the HTML report")
    regions: bool = _option(
        False, "label FreeSurfer's aparc+aseg regions, and measure their volumes", measure=True
    )
    region_atlas: Any = _option(
        None,
        "do the same for an atlas in MNI152NLin2009cAsym space, with a table beside it; may be repeated",
        measure=True,
        metavar="FILE",
        action="append",
    )
    thickness: bool = _option(False, "measure cortical thickness", measure=True)
    output_spaces: str | Sequence[str] | None = _option(
        None,
        "also write the results, modulated maps and the transforms for MNI152NLin2009cAsym, "
        "or for MNI152NLin2009cAsym:res-2",
        measure=True,
        metavar="SPACE",
        nargs="+",
        action="extend",
    )
    five_tt: bool = _option(
        False, "write the five-tissue-type image for MRtrix's tractography", measure=True, spelling="5tt"
    )
    fill_lesions: bool = _option(
        False, "write the first scan with its white-matter lesions painted as normal tissue", measure=True
    )

    # These follow from a run's other arguments.
    method: Method = METHODS["auto"]
    contrasts: Sequence[str] = ()
    extra_maps: Sequence[str] = ()
    template_warp: bool = False
    """Whether the template is warped even if no step needs it, as a workflow's outputs promise."""
    lesion_mask: str | None = None
    """``auto`` takes the abnormal mask as the lesion mask, unless the head has one."""
    fused: bool = False
    """Whether the atlases' labels are fused into tissues."""

    def __post_init__(self) -> None:
        if self.lesion_mask is not None:
            check_choice("lesion_mask", self.lesion_mask, [AUTO])
        for name, option in OPTIONS.items():
            value, flag = getattr(self, name), option.metadata["flag"]
            if choices := flag.get("choices"):
                check_choice(name, value, choices)
            elif isinstance(option.default, bool) and not (
                isinstance(value, Hashable) and value in (None, 0, 1)
            ):
                raise InputError(f"{name} is {value!r}; give True or False")
            elif flag.get("metavar") == "DIR" and not isinstance(value, str | PathLike | None):
                raise InputError(f"{name} is {value!r}; give the path of a folder")


OPTIONS = {option.name: option for option in fields(Options) if option.metadata}
MEASURE_OPTIONS = tuple(name for name, option in OPTIONS.items() if option.metadata["measure"])


def flag_name(name: str) -> str:
    """How the command line spells an option, without the dashes in front."""
    return OPTIONS[name].metadata["spelling"] or name.replace("_", "-")


def listed(value: Any) -> list[Any]:
    """An option that takes one value or several."""
    return list(value) if isinstance(value, list | tuple) else [] if value is None else [value]


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {value!r}; choose one of {', '.join(choices)}")


def split_options(keywords: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keywords that are options, and the others."""
    options = {name: value for name, value in keywords.items() if name in OPTIONS}
    return options, {name: value for name, value in keywords.items() if name not in OPTIONS}


def takes_options(function: _Function) -> _Function:
    """Show the options in a function's signature, and in place of ``{options}`` in its docstring."""
    signature = inspect.signature(function)
    *named, rest = signature.parameters.values()
    named += [
        inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=option.default, annotation=option.type
        )
        for name, option in OPTIONS.items()
    ]
    shown = named if rest.name == "options" else [*named, rest]
    function.__signature__ = signature.replace(parameters=shown)  # type: ignore[attr-defined]
    texts = {name: option.metadata["help"] for name, option in OPTIONS.items()}
    entries = "\n".join(f"{name}\n    {text[0].upper()}{text[1:]}." for name, text in texts.items())
    function.__doc__ = (inspect.getdoc(function) or "").replace("{options}", entries)
    return function
