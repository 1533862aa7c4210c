"""A run adds its measures to those that a scan has, and removes one only when told to."""

from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..io.atlases.regions import atlas_name, atlas_table
from ..io.bids import provenance
from ..io.files.fingerprints import stamp
from ..io.images.spaces import parse_spaces
from ..options import MEASURE_OPTIONS, flag_name, listed

_ATLASES, _SPACES = "region_atlas", "output_spaces"
_PLACES = "RegionAtlases"  # in a record: where each atlas was, by its name


def describe_measures(options: Mapping[str, Any]) -> dict[str, Any]:
    """Their part of a record's settings."""
    measures = {name: options[name] for name in MEASURE_OPTIONS if options.get(name)}
    if _ATLASES in measures:
        atlases = {atlas_name(path): _digests(Path(path)) for path in listed(measures[_ATLASES])}
        measures[_ATLASES] = dict(sorted(atlases.items()))
    if _SPACES in measures:
        measures[_SPACES] = sorted(space.label for space in parse_spaces(measures[_SPACES]))
    return measures


def recorded_measures(record: Mapping[str, Any] | None) -> dict[str, Any]:
    settings = record["Settings"] if record else {}
    return {name: settings[name] for name in MEASURE_OPTIONS if settings.get(name)}


def merge_measures(
    had: Mapping[str, Any], asked: Mapping[str, Any], remove: Collection[str]
) -> dict[str, Any]:
    """Both in the form of a record's settings. An atlas that is asked for replaces one of its name."""
    kept = {name: value for name, value in had.items() if flag_name(name) not in remove}
    atlases = {name: digests for name, digests in kept.get(_ATLASES, {}).items() if name not in remove}
    merged = {**kept, **asked, _ATLASES: dict(sorted((atlases | asked.get(_ATLASES, {})).items()))}
    merged[_SPACES] = sorted({*kept.get(_SPACES, ()), *asked.get(_SPACES, ())})
    return {name: merged[name] for name in MEASURE_OPTIONS if merged.get(name)}


def as_options(measures: Mapping[str, Any], places: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords that give these measures. ``places`` has the path of each atlas."""
    options = dict(measures)
    if _ATLASES in measures:
        options[_ATLASES] = [places.get(name) for name in measures[_ATLASES]]
    if _SPACES in measures:
        options[_SPACES] = [label.replace("_", ":") for label in measures[_SPACES]]
    return options


def locate_atlases(
    measures: Mapping[str, Any], options: Mapping[str, Any], record: Mapping[str, Any] | None
) -> dict[str, dict[str, str]]:
    """A record's entry on where the atlases are: as given now, or else where they were."""
    given = {atlas_name(path): str(Path(path).absolute()) for path in listed(options.get(_ATLASES))}
    known = {**(record or {}).get(_PLACES, {}), **given}
    for name, digests in measures.get(_ATLASES, {}).items():
        if name not in known or _digests(Path(known[name])) != digests:
            why = f"{known[name]} is gone or has changed" if name in known else "its file is not known"
            raise InputError(
                f"it has results for the atlas {name}, which must be made again, but {why}; "
                f"give it with --region-atlas, or drop them with --remove {name}"
            )
    places = {name: known[name] for name in measures.get(_ATLASES, {})}
    return {_PLACES: places} if places else {}


def atlas_places(record: Mapping[str, Any]) -> dict[str, str]:
    return record.get(_PLACES, {})


def check_removal(
    remove: Collection[str], asked: Mapping[str, Any], records: Iterable[Mapping[str, Any]]
) -> None:
    """``records`` is read only for a name that is no option's."""
    flags = list(map(flag_name, MEASURE_OPTIONS))
    if both := [name for name in remove if name in (*map(flag_name, asked), *asked.get(_ATLASES, ()))]:
        raise InputError(f"{both[0]} is both asked for and to be removed; leave out one of the two")
    if unknown := [name for name in remove if name not in flags]:
        atlases = sorted({name for record in records for name in recorded_measures(record).get(_ATLASES, ())})
        if unknown := [name for name in unknown if name not in atlases]:
            raise InputError(
                f"there is no measure {unknown[0]!r} to remove; choose from {', '.join([*flags, *atlases])}"
            )


def _digests(atlas: Path) -> list[str | None]:
    return [_digest(path, stamp(path)) for path in filter(None, [atlas, atlas_table(atlas)])]


@lru_cache(maxsize=64)
def _digest(path: Path, _stamp: str) -> str | None:
    return provenance.digest(path)
