"""``dseg.tsv``: what each label is called, and which tissue it is."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any

from ...errors import InputError
from .text import NoHeaderError, Table, parse_table, tsv_bytes

_TISSUE_WORDS = {
    1: ("gm", "1", "greymatter", "graymatter", "grey", "gray"),
    2: ("wm", "2", "whitematter", "white"),
    3: ("csf", "3", "cerebrospinalfluid"),
    0: ("", "0", "na", "none", "background"),
}
_TISSUE_OF = {word: tissue for tissue, words in _TISSUE_WORDS.items() for word in words}
# BIDS' standard labels. Bone, lesion, brainstem and the rest are no one tissue.
_BIDS_MAPPING = _TISSUE_OF | dict.fromkeys(map(str, range(4, 12)), 0) | {"8": 1, "9": 1}


def read_label_names(path: Path) -> dict[int, str]:
    """The ``name`` of each ``index`` that has one."""
    return {label: row["name"] for label, row in label_rows(path).items() if row.get("name")}


def read_label_tissues(path: Path) -> dict[int, int]:
    """The BIDS label of each index's tissue, or 0 for none. An InputError has a line for each problem.

    It comes from a column ``tissue``, or BIDS' ``mapping``, or else from names that are tissues'.
    """
    rows = label_rows(path)
    columns = next(iter(rows.values()))
    column = next((name for name in ("tissue", "class", "mapping") if name in columns), None)
    words = _BIDS_MAPPING if column == "mapping" else _TISSUE_OF
    tissues, problems = {}, []
    for label, row in rows.items():
        cells = [row[column]] if column else [row.get(name) or "?" for name in ("name", "abbreviation")]
        known = [words[word] for word in map(_plain, cells) if word in words and (column or word)]
        if known or not label:
            tissues[label] = known[0] if label else 0
        elif column:
            problems.append(
                f"{path} gives label {label} the {column} {row[column]!r}; write GM, WM, CSF or n/a"
            )
        else:
            raise InputError(
                f"{path} gives label {label} no tissue; add a column tissue, of GM, WM, CSF or n/a"
            )
    if not problems and not any(tissues.values()):
        problems.append(f"{path} maps no label to a tissue; write GM, WM or CSF in a column tissue")
    if problems:
        raise InputError("\n".join(problems))
    return tissues


def label_table(labels: Mapping[Any, str]) -> bytes:
    """The text of a ``dseg.tsv``."""
    return tsv_bytes(({"index": index, "name": name} for index, name in labels.items()), ["index", "name"])


def _plain(cell: str) -> str:
    return re.sub(r"\.0*$|[\W_]", "", cell.lower())


def label_rows(path: Path, spellings: Sequence[str] = ("index",)) -> dict[int, dict[str, str]]:
    """A table's rows by label, from the first of these columns that it has. The rows then lack that one."""
    rows: dict[int, dict[str, str]] = {}
    table, column = _table(path, spellings)
    # Editors drop the tabs before empty last cells. But a colour or a tissue that is a name has shifted.
    for place, flaw in table.short.items():
        name = table.rows[place].get("name", "")
        if name.startswith("#") or (table.rows[place].get("tissue") == "" and _TISSUE_OF.get(_plain(name))):
            raise InputError(f"{path}, {flaw}; write n/a in each empty cell")
    problems = []
    for row in table.rows:
        if not (number := re.fullmatch(r"([+-]?\d+)([.,]0*)?", index := row.pop(column))):
            problems.append(f"{path} has the index {index!r}; write whole numbers")
        elif rows.setdefault(int(number[1]), row) != row:
            problems.append(f"{path} has two different rows for label {number[1]}; remove one")
    if problems or not rows:
        raise InputError("\n".join(problems) or f"{path} has no rows; add one for each label")
    return rows


def _table(path: Path, spellings: Sequence[str]) -> tuple[Table, str]:
    # Only with two known columns can a table be split at spaces.
    for column, others in product(spellings, (["name"], ["tissue"], [])):
        with suppress(NoHeaderError):
            return parse_table(path, [column, *others]), column
    return parse_table(path, spellings[:1]), spellings[0]
