"""Which of a study's scans need a look, and what only needs saying once."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.numerics.outliers import LIMIT, deviations
from ..core.volume import Array
from ..io.tables.cells import is_missing, parse_number
from ..reports.group import MEASURES, Outlier
from ._group_entries import Entry

_SCAN, _PROTOCOL, _EITHER = range(3)
# The first that matches counts. The last field says whose fault such a warning can be.
_KINDS = (
    ("not_anatomical", "not look like an anatomical", _SCAN),
    ("defacing", "defac", _SCAN),
    ("abnormal_region", "tumour|infarct", _SCAN),
    ("thick_slices", "too thick", _PROTOCOL),
    ("weak_contrast", "too weak|hardly be told apart", _EITHER),
    ("cut_off", "cuts off|cuts the brain off|outside the field of view", _EITHER),
    ("contrast_name", "is stated to be", _EITHER),
    ("header", "orientation|qform|sform|by its header", _EITHER),
    ("implausible", "implausible|unlike an adult|is unusual|no cortex", _SCAN),
    ("registration", "only doubtfully|match the template poorly|registration|do not fit", _SCAN),
    ("convergence", "converge", _SCAN),
    ("atlas", "atlas|template's brain|names? (to|of) ", _EITHER),
    ("mask", "mask|skull stripping", _EITHER),
    ("other", "", _EITHER),
)
_FEWEST_SHARING = 3
_MOST_NAMED = 6
_MOST_FOR_A_LINE = 50  # Beyond this many scans, the effect of age may be curved.
_COLUMNS = {"site": ("site", "site_id", "centre", "center", "scanner"), "sex": ("sex", "gender")}


@dataclass(frozen=True)
class Triage:
    """The lists have an item for each scan."""

    protocols: list[str]
    ages: list[float | None]
    kinds: list[list[str]]
    own_warnings: list[list[str]]
    """Those that do not hold for the scan's whole protocol."""
    outliers: list[dict[str, Outlier]]
    """By column."""
    shared: list[str]
    """What holds for a whole protocol or the whole study."""
    known: list[str]
    """What the measures were held against."""


def triage(
    entries: Sequence[Entry], values: Sequence[Mapping[str, Any]], people: Sequence[Mapping[str, str]]
) -> Triage:
    """From each scan's cells in the usual columns, and in those of the study's own tables."""
    protocols = list(map(_protocol, entries))
    sites, sexes = ([_cell(person, _COLUMNS[name]) for person in people] for name in ("site", "sex"))
    ages = [parse_number(person.get("age")) for person in people]
    age, sex = np.array(ages, float), _first_or_second([cell and cell[0].lower() for cell in sexes])
    tiv = np.log(np.array([row.get("tiv_ml") or None for row in values], float))
    curve = [age**2] if len(entries) > _MOST_FOR_A_LINE else []
    against = {"head": [sex, age], "volume": [tiv, age, sex, *curve], "share": [age, sex, tiv, *curve]}

    outliers: list[dict[str, Outlier]] = [{} for _ in entries]
    for column, measure in MEASURES.items():
        found = deviations(
            np.array([row.get(column) for row in values], float),
            list(zip(protocols, sites, strict=True)),
            against.get(measure.model, [age]),
        )
        for number in np.flatnonzero(np.isin(np.sign(found.z), measure.sides) & (np.abs(found.z) > LIMIT)):
            outliers[number][column] = Outlier(float(found.z[number]), float(found.expected[number]))

    own, shared = _sort_warnings(entries, protocols)
    varied: dict[str, Sequence[Any]] = {"protocol": protocols, "site": sites, "age": ages, "sex": sexes}
    varied["intracranial volume"] = [row.get("tiv_ml") for row in values]
    return Triage(
        protocols,
        ages,
        [list(dict.fromkeys(_kind(text)[0] for text in entry.warnings)) for entry in entries],
        own,
        outliers,
        [*_mixed(entries), *shared],
        [name for name, cells in varied.items() if len(set(cells) - {None}) > 1],
    )


def _cell(person: Mapping[str, str], keys: Iterable[str]) -> str | None:
    return next((person[key] for key in keys if not is_missing(person.get(key))), None)


def _first_or_second(cells: Sequence[str | None]) -> Array:
    """0 for the commonest value, 1 for the next, and NaN for any other."""
    codes = {cell: n for n, (cell, _) in enumerate(Counter(filter(None, cells)).most_common(2))}
    return np.array([codes.get(cell or "") for cell in cells], float)


def _voxel(entry: Entry) -> str | None:
    """Whatever the slices' direction, and without the differences that a field of view makes."""
    sides = [f"{round(mm, 1):g}" for mm in sorted(entry.voxel_mm or ())]
    return " \u00d7 ".join(sides) + " mm" if sides else None


def _protocol(entry: Entry) -> str:
    return " at ".join(filter(None, [entry.figures["channels"], _voxel(entry)]))


def _mixed(entries: Sequence[Entry]) -> list[str]:
    notes = []
    for what, cells in {
        "contrast": [entry.figures["channels"] for entry in entries],
        "voxel size": list(filter(None, map(_voxel, entries))),
    }.items():
        if len(counts := Counter(cells).most_common()) > 1:
            named = [f"{cell} ({_scans(number)})" for cell, number in counts[:_MOST_NAMED]]
            named += [f"{len(counts) - _MOST_NAMED} more"] * (len(counts) > _MOST_NAMED)
            notes.append(
                f"The scans differ in {what}: {', '.join(named)}. Volumes depend on it, so compare only like "
                "with like, or put it in your model."
            )
    return notes


def _kind(warning: str) -> tuple[str, int]:
    return next((kind, scope) for kind, words, scope in _KINDS if re.search(words, warning))


def _gist(warning: str) -> str:
    """Without the scan's name and its figures."""
    return re.sub(r"sub-\S+|\d+(\.\d+)?", "", warning)


def _sort_warnings(entries: Sequence[Entry], protocols: Sequence[str]) -> tuple[list[list[str]], list[str]]:
    """Each scan's own warnings, and one sentence for each that most scans of a protocol, or all, have."""
    holders: dict[str, dict[int, str]] = defaultdict(dict)
    for number, entry in enumerate(entries):
        for text in entry.warnings:
            holders[_gist(text)].setdefault(number, text)
    sizes, said, shared = Counter(protocols), set(), []
    for gist, texts in holders.items():
        scope = _kind(next(iter(texts.values())))[1]
        parts: dict[str, list[int]] = defaultdict(list)
        for number in texts:
            parts["" if len(texts) == len(entries) else protocols[number]].append(number)
        for protocol, numbers in parts.items():
            size = sizes[protocol] if protocol else len(entries)
            most = len(numbers) >= _FEWEST_SHARING and 2 * len(numbers) > size
            if scope == _PROTOCOL or (scope == _EITHER and most):
                said |= {(gist, number) for number in numbers}
                who = f"{len(numbers)} of the {size} scans" if len(numbers) < size else f"All {size} scans"
                who = f"{who if size > 1 else 'The one scan'}{f' of {protocol}' if protocol else ''}"
                example = (
                    "" if len({texts[n] for n in numbers}) == 1 else f", such as {entries[numbers[0]].stem}"
                )
                shared.append(f"{who}{example}: {texts[numbers[0]].removesuffix('.')}.")
    own = [[t for t in entry.warnings if (_gist(t), n) not in said] for n, entry in enumerate(entries)]
    return own, shared


def _scans(number: int) -> str:
    return f"{number} scan{'s' * (number > 1)}"
