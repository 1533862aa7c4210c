"""Everyone's change in one long table, and its section of the group report."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..io.bids import provenance
from ..io.bids.participants import Participants
from ..io.tables.cells import parse_number
from ..io.tables.text import json_bytes, read_table, tsv_bytes
from ..reports.change import render_group_change
from ._change_records import read_record, record_file, same_visits
from ._group_entries import Entry
from ._series import Series, find_series

_TABLE = "group_change.tsv"
_COLUMNS = {
    "participant_id": "The subject",
    "session_id": "The session",
    "visit": "Its number in time, from 1",
    "years": "Time since the subject's first visit, in years",
    "name": "The measure",
    "value": "A subject's values differ by the measured change, and have the mean of the scans' own",
    "unit": "The value's unit",
    "change_percent": "Change since the first visit, in per cent",
    "change_percent_per_year": "That change over the years since the first visit",
}
_NUMBERS = ("value", "change_percent", "change_percent_per_year")


@dataclass(frozen=True)
class GroupChange:
    files: dict[Path, bytes] = field(default_factory=dict)
    section: str | None = None
    warnings: list[str] = field(default_factory=list)


def gather_change(entries: Sequence[Entry], participants: Participants, out_dir: Path) -> GroupChange:
    """Nothing, unless the change of some subject has been measured."""
    everyone = list(find_series(entries, participants))
    records = {series.subject: read_record(out_dir, series.subject) for series in everyone}
    if not any(records.values()) and not (out_dir / _TABLE).exists():
        return GroupChange()
    rows, reports, single, stale, doubted = [], {}, [], [], []
    for series in everyone:
        subject, record = series.subject, records[series.subject]
        table = out_dir / subject / f"{subject}_change.tsv"
        if len(series.visits) < 2:
            single.append(subject)
        elif not (
            record
            and same_visits(record, series)
            and provenance.digest(table) == record["Outputs"].get(table.name)
        ):
            stale.append(subject)
        else:
            rows += _rows(series, table, participants)
            doubted += [subject] * bool(record.get("Warnings"))
            if (
                page := record_file(out_dir, subject).with_name(f"{subject}_desc-change_report.html")
            ).is_file():
                reports[subject] = page.relative_to(out_dir).as_posix()

    own = {name: key for key, name in participants.names.items() if key not in _COLUMNS}
    columns = [*_COLUMNS, *own]
    dictionary = {name: {"Description": text} for name, text in _COLUMNS.items()}
    dictionary |= {name: participants.columns.get(key, {}) for name, key in own.items()}
    files = {
        out_dir / _TABLE: tsv_bytes(rows, columns),
        (out_dir / _TABLE).with_suffix(".json"): json_bytes(dictionary),
    }
    warning = (
        f"The change of {', '.join(stale)} is missing or out of date, and has no rows in {_TABLE}; "
        "run again with --longitudinal."
    )
    section = render_group_change(rows, reports, _TABLE, single=single, doubted=doubted)
    return GroupChange(files, section, [warning] * bool(stale))


def _rows(series: Series, table: Path, participants: Participants) -> list[dict[str, Any]]:
    visits = []
    for visit, years in zip(series.visits, series.years, strict=True):
        cells = participants.values(visit.subject, visit.session)
        personal = {participants.names[key]: cell for key, cell in cells.items() if key not in _COLUMNS}
        visits.append(
            {"participant_id": series.subject, "session_id": visit.session, "years": years, **personal}
        )
    return [
        visits[int(row["visit"]) - 1]
        | {"visit": int(row["visit"]), "name": row["name"], "unit": row["unit"]}
        | {column: parse_number(row[column]) for column in _NUMBERS}
        for row in read_table(table, ["visit", "name"])
    ]
