"""The files in which users choose subjects, scans and a plugin."""

import re
from pathlib import Path
from typing import Any

from ...errors import InputError
from .text import read_json, read_list, read_yaml

_OUR_QUERIES = ("t1w", "t2w", "pdw", "flair", "roi")
_FMRIPREP_QUERIES = ("asl", "bold", "dwi", "fmap", "pet", "sbref")
_LONG_NAMES = {
    "sub": "subject",
    "ses": "session",
    "acq": "acquisition",
    "ce": "ceagent",
    "rec": "reconstruction",
}
_NUMBERS = {"n_procs": int, "max_jobs": int, "max_tries": int, "memory_gb": float, "retry_timeout": float}


def read_participants(path: Path) -> list[str]:
    """Labels, one or several to a line, or the ``participant_id`` column of a table."""
    # Labels are ASCII, so the code page of the other columns does not matter.
    labels = read_list(path, column="participant_id", errors="replace")
    if not labels:
        raise InputError(f"{path} lists no participant; give one label to a line")
    return labels


def read_filters(path: Path) -> dict[str, dict[str, Any]]:
    """The anatomical queries of a filter file in fMRIPrep's format."""
    filters = {}
    for name, query in _mapping(read_json(path), path, '{"t1w": {"acquisition": "mprage"}}').items():
        if name in _OUR_QUERIES:
            entities = _mapping(query, path, f'"{name}": {{"acquisition": "mprage"}}')
            filters[name] = {_LONG_NAMES.get(key, key): _entity_value(v, path) for key, v in entities.items()}
        elif name not in _FMRIPREP_QUERIES:
            raise InputError(f"{path} has a filter for {name!r}; choose from {', '.join(_OUR_QUERIES)}")
    return filters


def read_plugin(path: Path) -> tuple[str, dict[str, Any]]:
    """The ``plugin`` and ``plugin_args`` of a YAML or JSON file in fMRIPrep's format."""
    settings = _mapping(read_yaml(path), path, "plugin: SLURM")
    name = settings.pop("plugin", None)
    given = settings.pop("plugin_args", None) or {}
    _mapping(given, path, "plugin_args: {max_jobs: 20}")
    # Their case is kept, as SGE's have capitals.
    arguments = {str(key).strip(): value for key, value in given.items() if value is not None}
    if not isinstance(name, str):
        raise InputError(f"{path} names no plugin; add a line such as `plugin: SLURM`")
    if settings:
        raise InputError(f"{path} has the entry {next(iter(settings))!r}; indent it under plugin_args")
    for key in _NUMBERS.keys() & arguments.keys():
        if re.fullmatch(r"\d+(\.\d*)?", text := str(arguments[key]).strip()) and _NUMBERS[key](float(text)):
            arguments[key] = _NUMBERS[key](float(text))
        else:
            raise InputError(f"{path} gives {key} as {arguments[key]!r}; give a plain number above 0")
    return name.strip(), arguments


def _mapping(value: Any, path: Path, example: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{path} has {str(value)[:40]!r} where names and values belong, as in {example}")
    return {str(key).strip().lower(): item for key, item in value.items()}


def _entity_value(value: Any, path: Path) -> Any:
    if isinstance(value, list) and value:
        return [_entity_value(item, path) for item in value]
    if isinstance(value, float) and value.is_integer():
        return int(value)
    if isinstance(value, str):
        # As fMRIPrep writes them into its own settings.
        return {"<Query.NONE: 1>": None, "<Query.ANY: 2>": "*", "<Query.REQUIRED: 2>": "*"}.get(
            value, value.strip()
        )
    if value is not None and type(value) is not int:
        raise InputError(f'{path} has the value {value!r}; give a label, a list of labels, null or "*"')
    return value
