"""Read the flags that a pipeline passes to an FSL program as ``args``."""

import shlex
from collections.abc import Iterator, Mapping
from typing import Any

from nipype.interfaces.base import traits


def parse_flags(text: str, inputs: Any, aliases: Mapping[str, str]) -> Iterator[tuple[str, Any]]:
    """The trait that each flag stands for, and its value. A ValueError says what is wrong."""
    names = {trait.argstr.split()[0]: name for name, trait in inputs.traits(argstr=_is_flag).items()}
    words = iter(shlex.split(text))
    for word in words:
        flag, equals, attached = word.partition("=")
        if (name := names.get(aliases.get(flag, flag))) is None:
            raise ValueError(f"{flag} is not a known flag; leave it out")
        trait = inputs.trait(name)
        if trait.is_trait_type(traits.Bool):
            yield name, True
            continue
        count = 3 if trait.is_trait_type(traits.List) else 1  # a point, or a map of each tissue
        values = [attached] if equals else [value for _, value in zip(range(count), words, strict=False)]
        if len(values) < count:
            raise ValueError(f"{flag} lacks a value; give one")
        yield name, _number(values[0]) if count == 1 else list(map(_number, values))


def _is_flag(argstr: str | None) -> bool:
    return bool(argstr and argstr.startswith("-"))


def _number(text: str) -> Any:
    """A whole number if it can be one, since a trait for floats takes those too. A file's name stays text."""
    try:
        value = float(text)
    except ValueError:
        return text
    return int(value) if value.is_integer() else value
