"""What a study's ``participants.tsv`` and ``*_sessions.tsv`` say about each scan."""

from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import InputError
from .tables import read_json, read_table

_KEYS = {"participant_id": "sub-", "session_id": "ses-"}


@dataclass
class Participants:
    root: Path
    columns: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Each column's entry in the data dictionary."""
    warnings: list[str] = field(default_factory=list)
    _rows: dict[Path, list[dict[str, str]]] = field(default_factory=dict)

    def subjects(self) -> list[str]:
        """Those that ``participants.tsv`` lists."""
        rows = self._read(self.root / "participants.tsv", "participant_id")
        return list(dict.fromkeys(row["participant_id"] for row in rows if "participant_id" in row))

    def values(self, subject: str, session: str | None) -> dict[str, str]:
        """The cells as they are written. A session's own take the place of its subject's."""
        own, values = {"participant_id": subject, "session_id": session}, dict[str, str]()
        tables = {"participant_id": self.root / "participants.tsv"}
        if session:
            tables["session_id"] = self.root / subject / f"{subject}_sessions.tsv"
        for key, path in tables.items():
            if not (table := self._read(path, key)):
                continue
            rows = [row for row in table if row.get(key) == own[key]]
            rows = [row for row in rows if not session or row.get("session_id", session) == session]
            if not rows:
                self._warn(f"{path.name} has no row for {own[key]}.")
            for column in rows[0].keys() - _KEYS.keys() if rows else ():
                if len({row[column] for row in rows}) > 1:
                    self._warn(f"{path.name} has rows for {own[key]} that disagree; those cells are n/a.")
                elif rows[0][column] not in ("", "n/a"):
                    values[column] = rows[0][column]
        return values

    def _read(self, path: Path, key: str) -> list[dict[str, str]]:
        if path not in self._rows:
            try:
                rows = read_table(path, [key]) if path.exists() or path.is_symlink() else []
            except InputError as error:
                rows = []
                self._warn(f"{path.name} is not joined to the table: {error}.")
            for row in rows:
                for name, prefix in _KEYS.items():
                    if (label := row.pop(name, "")) not in ("", "n/a"):
                        row[name] = prefix + label.removeprefix(prefix)
            self._rows[path] = rows
            described = _dictionary(path.with_suffix(".json"))
            for column in (name for row in rows[:1] for name in row if name not in _KEYS):
                source = f"From {path.name.rpartition('_')[2]}"
                self.columns.setdefault(column, {"Description": source, **described.get(column, {})})
        return self._rows[path]

    def _warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)


def _dictionary(path: Path) -> dict[str, dict[str, Any]]:
    with suppress(InputError, AttributeError):
        return {name.lower(): entry for name, entry in read_json(path).items() if isinstance(entry, dict)}
    return {}
