"""The first step over several visits: their order, their names, and that all show one head."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime
from itertools import pairwise
from numbers import Real
from typing import Any, TypeAlias

from .._progress import step
from ..core.change import find_pose
from ..errors import InputError
from ..io.files.names import PathName, output_stem
from ..io.images.scans import Scan

When: TypeAlias = str | date | float
"""A date, or an age or any other time in years."""

_DAYS_A_YEAR = 365.25
NO_DATES = "no dates were given"


@dataclass(frozen=True)
class Timeline:
    order: list[int]
    """The visits' places as they were given, earliest first."""
    years: list[float | None]
    """In that order, since the first visit."""
    warnings: list[str]


def order_visits(count: int, dates: Sequence[When] | None) -> Timeline:
    """By date, or else as they were given."""
    if count < 2:
        raise InputError(f"change needs two visits or more, and {count} was given; for one, use segment")
    if dates is None or not len(dates):
        return Timeline(list(range(count)), [None] * count, [])
    if isinstance(dates, str) or len(dates) != count:
        given = 1 if isinstance(dates, str) else len(dates)
        raise InputError(f"there are {count} visits and {given} dates; give one for each, in the same order")
    parsed = [_parse(when) for when in dates]
    if len({isinstance(when, datetime) for when in parsed}) > 1:
        raise InputError("the dates mix days of the calendar with times in years; give all in one form")
    times = [in_years(when) for when in parsed]
    order = sorted(range(count), key=times.__getitem__)
    places = ", ".join(str(place + 1) for place in order)
    moved = f"the visits are numbered by date, which puts those given in the order {places}"
    return Timeline(order, [times[n] - times[order[0]] for n in order], [moved] * (order != sorted(order)))


def in_years(when: datetime | float) -> float:
    if not isinstance(when, datetime):
        return when
    return (when - datetime(1970, 1, 1)).total_seconds() / (86400 * _DAYS_A_YEAR)


def _parse(when: When) -> datetime | float:
    with suppress(ValueError):
        if isinstance(when, str | date):
            found = datetime.fromisoformat(str(when))
            return found.astimezone(UTC).replace(tzinfo=None) if found.tzinfo else found
    with suppress(ValueError):
        # Anything larger is a mistyped date.
        if isinstance(when, str | Real) and math.isfinite(years := float(when)) and abs(years) < 1e4:
            return years
    raise InputError(f"{when!r} is no date; write it as 2024-01-31, or give an age or a time in years")


def visit_stems(first_scans: Sequence[PathName]) -> list[str]:
    """What each visit's results start with: as for ``segment``, but numbered where two would be the same."""
    stems = [output_stem(path) for path in first_scans]
    counts = Counter(stem.casefold() for stem in stems)
    return [f"{stem}_visit-{n}" if counts[stem.casefold()] > 1 else stem for n, stem in enumerate(stems, 1)]


def shared_stem(stems: Sequence[str]) -> str:
    """What the results of all the visits start with: the parts that their stems share, or else the first."""
    first, *others = (stem.split("_") for stem in stems)
    return "_".join(part for part in first if all(part in other for other in others)) or stems[0]


@dataclass(frozen=True)
class Poses:
    matrices: list[list[list[float]]]
    """For each visit but the last, the rigid transform from its points to those of the next."""

    def outputs(self) -> dict[str, Any]:
        return {"poses": self.matrices}


@step("Aligning the visits")
def align_visits(first_scans: Iterable[Scan]) -> Poses:
    """Refuse another person's scan, before any visit is segmented. Two scans are held at a time."""
    matrices = []
    for before, after in pairwise(first_scans):
        if (pose := find_pose(before, after)) is None:
            raise InputError(
                f"{after.path} does not show the same head as {before.path}: their folds do not match in any "
                "pose; check that all the visits are anatomical scans of one person"
            )
        matrices.append(pose.tolist())
    return Poses(matrices)
