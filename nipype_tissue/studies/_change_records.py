"""The record of what a subject's change was measured from, and of what that gave."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..io.bids import provenance
from ..io.bids.sidecars import read_protocol
from ..io.files.fingerprints import source_digest
from ..io.results.publishing import publish
from ..io.tables.text import json_bytes, read_json
from ._series import Series


def record_file(out_dir: Path, subject: str) -> Path:
    """Beside the subject's table, above its sessions."""
    return out_dir / subject / f"{subject}_desc-change_provenance.json"


def read_record(out_dir: Path, subject: str) -> dict[str, Any] | None:
    """None if it is missing or damaged."""
    try:
        record = read_json(record_file(out_dir, subject))
    except InputError:
        return None
    return record if isinstance(record, dict) and isinstance(record.get("Outputs"), dict) else None


def same_visits(record: Mapping[str, Any], series: Series) -> bool:
    """Whether it was made from these results at these times."""
    return bool(record.get("Visits") == _visits(series))


def is_current(out_dir: Path, series: Series, *, report: bool) -> bool:
    record = read_record(out_dir, series.subject)
    return bool(
        record
        and same_visits(record, series)
        and all(record.get(key) == value for key, value in _settings(series).items())
        and (not report or any(name.endswith(".html") for name in record["Outputs"]))
        and provenance.outputs_intact(record_file(out_dir, series.subject), record)
    )


def write_record(out_dir: Path, series: Series, outputs: Sequence[Path], warnings: Sequence[str]) -> None:
    """Also remove what an earlier run wrote and this one has not, unless it has been changed."""
    path = record_file(out_dir, series.subject)
    digests = {file.relative_to(path.parent).as_posix(): provenance.digest(file) for file in sorted(outputs)}
    for name, was in (read_record(out_dir, series.subject) or {}).get("Outputs", {}).items():
        earlier = path.parent / name
        ours = earlier.resolve().is_relative_to(path.parent.resolve()) and "change" in earlier.name
        if name not in digests and ours and was and provenance.digest(earlier) == was:
            earlier.unlink()
    record = {**_settings(series), "Visits": _visits(series), "Warnings": warnings, "Outputs": digests}
    publish({path: json_bytes(record)})


def _settings(series: Series) -> dict[str, Any]:
    protocols = json.loads(json_bytes(list(map(read_protocol, series.scans))))
    return {"AlgorithmVersion": source_digest(), "Protocols": protocols}


def _visits(series: Series) -> list[dict[str, Any]]:
    return [
        {
            "Name": visit.stem,
            "Years": None if years is None else round(years, 6),
            "Results": {
                name: was for name, was in visit.record["Outputs"].items() if name.endswith(".nii.gz")
            },
        }
        for visit, years in zip(series.visits, series.years, strict=True)
    ]
