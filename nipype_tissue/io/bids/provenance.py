"""The record of what a study's scan was segmented from, and of what that gave."""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ...errors import InputError
from ..results.publishing import find_leftovers, leftover_warning, publish
from ..tables.labels import label_table
from ..tables.text import json_bytes, read_json
from .scans import Study, StudyScan

_RAW = "bids:raw:"
_ENDING = "_provenance.json"
_RECORD_KEYS = ("Settings", "Inputs", "Outputs", "Quality")


def record_path(out_dir: Path, study: Study, scan: StudyScan) -> Path:
    """Where a scan's record lies: beside its results, whose folders mirror the study's."""
    return out_dir / scan.files[0].parent.relative_to(study.root) / f"{scan.stem}{_ENDING}"


def subject_of(stem: str) -> str:
    """The ``sub-`` part of a scan's stem, which also names its subject's folder."""
    return stem.partition("_")[0]


def record_stem(path: Path) -> str:
    """What the names of the results in a record start with."""
    return path.name.removesuffix(_ENDING)


def read_record(path: Path) -> dict[str, Any] | None:
    """A scan's record, or None if it is missing or damaged."""
    try:
        record = read_json(path)
    except InputError:
        return None
    whole = isinstance(record, dict) and all(isinstance(record.get(key), dict) for key in _RECORD_KEYS)
    return record if whole and record["Inputs"] else None


def record_paths(out_dir: Path, subject: str = "sub-*") -> list[Path]:
    """Where a folder of results has records, sound or not."""
    return sorted(p for place in ("", "ses-*/") for p in out_dir.glob(f"{subject}/{place}anat/*{_ENDING}"))


def read_records(out_dir: Path, subject: str = "sub-*") -> dict[Path, dict[str, Any]]:
    """Every sound record in a folder of results, by its path."""
    return {path: record for path in record_paths(out_dir, subject) if (record := read_record(path))}


def recorded_inputs(record: Mapping[str, Any]) -> dict[Path, str | None]:
    """The checksums of a record's inputs, by their paths below the study. The scan itself comes first."""
    return {Path(uri.removeprefix(_RAW)): was for uri, was in record["Inputs"].items()}


def record_results(
    path: Path,
    entries: Mapping[str, Any],
    results: Iterable[Path],
    quality: Any,
    warnings: Sequence[str],
    leftover_patterns: Sequence[str],
) -> list[str]:
    """Add the label tables that BIDS asks for, then the record. Returns warnings of leftover files."""
    outputs = set(results)
    # Not at the top of the study: there, dseg.tsv would apply as well, which BIDS forbids.
    sidecars = [file for file in outputs if file.match("*_desc-*_dseg.json")]
    tables = {
        table: label_table(labels)
        for sidecar in sidecars
        if (table := sidecar.with_suffix(".tsv")) not in outputs
        and (labels := read_json(sidecar).get("Labels"))
    }
    if tables:
        publish(tables)
        outputs |= tables.keys()
    every_warning = list(dict.fromkeys([*entries.get("Warnings", []), *warnings]))
    changed = write_record(path, {**entries, "Warnings": every_warning, "Quality": quality}, list(outputs))
    others = find_leftovers(path.parent, record_stem(path), leftover_patterns, outputs)
    return list(map(leftover_warning, sorted({*changed, *others})))


def write_record(path: Path, entries: Mapping[str, Any], outputs: Sequence[Path]) -> list[Path]:
    """Record a scan as finished, and remove what an earlier run wrote for it and this one has not.

    Such a file that has changed since may hold someone's work: it is kept, and returned.
    """
    digests = {output.name: digest(output) for output in sorted(outputs)}
    changed = []
    for name, was in (read_record(path) or {}).get("Outputs", {}).items():
        if name in digests or not name.startswith(f"{record_stem(path)}_") or name != Path(name).name:
            continue
        if (earlier := path.with_name(name)).is_file():
            if was and digest(earlier) == was:
                earlier.unlink(missing_ok=True)
            else:
                changed.append(earlier)
    publish({path: json_bytes({**entries, "Outputs": digests})})
    return changed


def outputs_intact(path: Path, record: Mapping[str, Any]) -> bool:
    """Whether every result in a record is there, unchanged."""
    return all(digest(path.parent / name) == was for name, was in record["Outputs"].items())


def input_digests(root: Path, paths: Iterable[Path]) -> dict[str, str | None]:
    """Each file's checksum, by its BIDS URI."""
    return {_RAW + path.relative_to(root).as_posix(): digest(path) for path in paths}


def changed_input(root: Path, scan: StudyScan, record: Mapping[str, Any]) -> str | None:
    """How a scan's files differ from those in its record. Content that DataLad has dropped does not."""
    recorded = {root / path: was for path, was in recorded_inputs(record).items()}
    for path in scan.sources:
        if path not in recorded:
            return f"{path.name} has been added or chosen"
    for path, was in recorded.items():
        if digest(path) not in (was, None):
            return f"{path.name} has changed"
        if os.path.lexists(scan.files[0]) and not os.path.lexists(path):
            return f"{path.name} has been removed"
    return None


def digest(path: Path) -> str | None:
    """The SHA-256 of a file, or of the names and contents in a folder; None if it cannot be read."""
    try:
        if path.is_dir():
            files = [(file.name, digest(file)) for file in sorted(path.iterdir()) if file.is_file()]
            return hashlib.sha256(json.dumps(files).encode()).hexdigest()
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        pass
    return None
