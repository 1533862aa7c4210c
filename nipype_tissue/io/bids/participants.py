"""What a study's tables of participants, sessions and scans say about each scan."""

import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import takewhile
from pathlib import Path
from typing import Any

from ...errors import InputError
from ..files.names import image_stem
from ..tables.cells import is_missing, parse_number
from ..tables.text import NoHeaderError, Table, column_key, parse_table, read_json

_MOST_TOLD = 10
_SUBJECT, _SESSION = "participant_id", "session_id"
_SPELLINGS = {
    _SUBJECT: (_SUBJECT, "participant", "subject_id", "subject", "sub"),
    _SESSION: (_SESSION, "session", "ses"),
    "filename": ("filename",),
}
_KEYS = {spelling for spellings in _SPELLINGS.values() for spelling in spellings}


@dataclass(frozen=True)
class Visit:
    """When a scan was made."""

    date: datetime | None
    """Without a time zone: in UTC if one was stated."""
    age: float | None
    """In years. Only a row of this session gives it: a subject's one age does not tell visits apart."""
    why_not: str
    """Why there is neither, or else empty."""


@dataclass
class _Sheet:
    """One table, with its rows by subject and session. None stands for every one."""

    name: str
    columns: list[str]
    rows: dict[str | None, list[tuple[str | None, dict[str, str]]]]
    by_session: bool


@dataclass
class Participants:
    """Columns go by their keys, which are in lower case with underscores."""

    root: Path
    names: dict[str, str] = field(default_factory=dict)
    """Each column's name as the user wrote it."""
    columns: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Each column's entry in the data dictionary."""
    warnings: list[str] = field(default_factory=list)
    _inherited: dict[tuple[str, str], set[str]] = field(default_factory=lambda: defaultdict(set))
    """The sessions in which a column of a subject has the subject's one value."""
    _sheets: dict[Path, _Sheet | None] = field(default_factory=dict)

    def subjects(self) -> list[str]:
        """Those that ``participants.tsv`` lists."""
        sheet = self._sheet(self.root / "participants.tsv", _SUBJECT)
        return [subject for subject in sheet.rows if subject] if sheet else []

    def values(self, subject: str, session: str | None) -> dict[str, str]:
        """The cells as they are written, but for the empty ones.

        A column of a sessions table takes the place of the subject's, even where it is empty: a score that
        is missing at a visit is not the baseline's.
        """
        cells: dict[str, str] = {}
        for sheet in (sheets := self._sheets_of(subject, session)):
            cells |= self._cells(sheet, subject, session)
        cells = {key: cell for key, cell in cells.items() if cell not in ("", "n/a")}
        for key in cells.keys() - {key for sheet in sheets if sheet.by_session for key in sheet.columns}:
            self._inherited[key, subject].add(session or "")
        return cells

    def doubts(self) -> list[str]:
        """About the values given so far. Of the many that one mistake can cause, the first few are told."""
        by_visit = {
            key for sheet in self._sheets.values() if sheet and sheet.by_session for key in sheet.columns
        }
        doubts = self.warnings + [
            f"No sessions table gives {subject} a value of {self.names[key]}, as others have, so all of its "
            "visits have the one in participants.tsv."
            for (key, subject), sessions in sorted(self._inherited.items())
            if key in by_visit and len(sessions) > 1
        ]
        more = len(doubts) - _MOST_TOLD
        return (
            [*doubts[:_MOST_TOLD], f"The study's tables have {more} more such faults."]
            if more > 1
            else doubts
        )

    def when(self, scan: Path) -> Visit:
        """From ``acq_time`` in the scans or sessions table, and the session's ``age``."""
        subject, session = (scan.relative_to(self.root) if scan.is_absolute() else scan).parts[:2]
        cells: dict[str, str] = {}
        for sheet in self._sheets_of(subject, session if session.startswith("ses-") else None):
            if sheet.by_session:
                cells |= self._cells(sheet, subject, session)
        cells |= self._scan_cells(subject, session, scan)
        time, age = ("" if is_missing(cells.get(key)) else cells[key] for key in ("acq_time", "age"))
        # An age of 89+ says nothing of the time between two visits.
        date, years = _date(time), None if age.endswith("+") else parse_number(age)
        if years is not None:
            units = str(self.columns.get("age", {}).get("Units", "years")).lower().removesuffix("s")
            years /= {"month": 12, "week": 365.25 / 7, "day": 365.25}.get(units, 1)
        unread = f"the acq_time of {scan.name}, {time!r}, is not a date of the form 2024-01-31"
        if time and not date:
            self._warn(f"{unread[0].upper()}{unread[1:]}.")
        why = (
            unread
            if time
            else f"the age at {scan.name}, {age!r}, is not a number"
            if age
            else f"no sessions or scans table gives an acq_time or an age for {scan.name}"
        )
        return Visit(date, years, "" if date or years is not None else why)

    def _sheets_of(self, subject: str, session: str | None) -> list[_Sheet]:
        """From the most general to the most particular."""
        sheets = [self._sheet(self.root / "participants.tsv", _SUBJECT)]
        if session:
            sheets += [self._sheet(self.root / "sessions.tsv", _SESSION)]
            sheets += [self._sheet(self.root / subject / f"{subject}_sessions.tsv", _SESSION)]
        return [sheet for sheet in sheets if sheet]

    def _cells(self, sheet: _Sheet, subject: str, session: str | None) -> dict[str, str]:
        """A cell for every column of the sheet."""
        own = sheet.rows.get(subject) or sheet.rows.get(None, [])
        rows = (
            [row for its, row in own if its == session]
            or [row for its, row in own if its and session and its == _unpadded(session)]
            or [row for its, row in own if not (its and session)]
        )
        who = f"{subject}_{session}" if own and session and sheet.by_session else subject
        if not rows:
            self._warn(f"{sheet.name} has no row for {who}.")
        cells = dict.fromkeys(sheet.columns, "")
        for key in sheet.columns if rows else ():
            if len({row[key] for row in rows}) > 1:
                self._warn(f"{sheet.name} has rows for {who} that disagree; those cells are n/a.")
            else:
                cells[key] = rows[0][key]
        return cells

    def _scan_cells(self, subject: str, session: str, scan: Path) -> dict[str, str]:
        for path in (f"{subject}/{session}/{subject}_{session}_scans.tsv", f"{subject}/{subject}_scans.tsv"):
            table = self._table(self.root / path, "filename")
            for row in table.rows if table else ():
                if image_stem(row["filename"].replace("\\", "/")) == image_stem(scan):
                    return {key: cell for key, cell in row.items() if not is_missing(cell)}
        return {}

    def _sheet(self, path: Path, key: str) -> _Sheet | None:
        if path in self._sheets:
            return self._sheets[path]
        self._sheets[path] = None
        if not (table := self._table(path, key)):
            return None
        subjects, sessions = (_key_column(table, name) for name in (_SUBJECT, _SESSION))
        if path.parent != self.root:
            subjects = None
        rows = defaultdict(list)
        for row in table.rows:
            subject = _label(row[subjects], "sub-") if subjects else None
            session = _label(row[sessions], "ses-") if sessions else None
            if (subject or not subjects) and (session or key != _SESSION):
                rows[subject].append((session, row))
        columns = [name for name in table.names if name not in (_SUBJECT, _SESSION)]
        described = _dictionary(self.root / "sessions.json") if key == _SESSION else {}
        described |= _dictionary(path.with_suffix(".json"))
        for column in columns:
            self.names.setdefault(column, table.names[column])
            entry = self.columns.setdefault(column, {"Description": f"From {path.name.rpartition('_')[2]}"})
            entry.update(described.get(column, {}))
        self._sheets[path] = _Sheet(path.name, columns, dict(rows), bool(sessions))
        return self._sheets[path]

    def _table(self, path: Path, key: str) -> Table | None:
        """With a short row emptied but for its leading labels, since nothing tells which cell it lacks."""
        if not (path.exists() or path.is_symlink()):
            return None
        errors = []
        for spelling in _SPELLINGS[key]:
            try:
                table = parse_table(path, [spelling])
            except InputError as error:
                errors.append(error)
                continue
            for number, flaw in table.short.items():
                row = table.rows[number]
                keys = list(takewhile(_KEYS.__contains__, row))
                row.update(dict.fromkeys(row.keys() - keys, ""))
                whose = " ".join(row[name] for name in keys) or "that row"
                self._warn(
                    f"{path.name}, {flaw}, so the cells of {whose} are n/a; write n/a in each empty one."
                )
            return table
        cause = next((error for error in errors if not isinstance(error, NoHeaderError)), errors[0])
        self._warn(f"{path.name} is not joined to the table: {cause}.")
        return None

    def _warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)


def _key_column(table: Table, key: str) -> str | None:
    return next((spelling for spelling in _SPELLINGS[key] if spelling in table.names), None)


def _label(cell: str, prefix: str) -> str | None:
    return None if cell in ("", "n/a") else prefix + cell.removeprefix(prefix)


def _unpadded(session: str) -> str:
    """Spreadsheets drop leading zeros."""
    return re.sub(r"^ses-0+(?=\d)", "ses-", session)


def _date(cell: str) -> datetime | None:
    with suppress(ValueError):
        date = datetime.fromisoformat(cell.replace("/", "-"))
        return date.astimezone(UTC).replace(tzinfo=None) if date.tzinfo else date
    return None


def _dictionary(path: Path) -> dict[str, dict[str, Any]]:
    with suppress(InputError, AttributeError):
        return {column_key(name): entry for name, entry in read_json(path).items() if isinstance(entry, dict)}
    return {}
