"""Gather a study's results into one table and one page."""

import json
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..core._outliers import modified_z_scores
from ..errors import InputError
from ..io import _provenance as provenance
from ..io._bids_derivatives import check_out_dir, study_name, write_shared_files
from ..io._participants import Participants
from ..io._publishing import publish
from ..io.bids import Study
from ..io.names import PathName
from ..io.tables import json_bytes, tsv_bytes
from ..reports._group import MEASURES, GroupScan, RegionTable, render_group
from ._group_table import RegionColumn, data_dictionary, scan_regions, scan_row

__all__ = ["GroupResult", "summarise_study"]

_ONLY_ADD_RESULTS = ("regions", "thickness", "output_spaces")


@dataclass(frozen=True)
class GroupResult:
    """What was written, and what needs a look. Scans go by the start of their names."""

    table_file: Path
    report_file: Path
    outliers: dict[str, list[str]]
    """The columns in which a scan stands out."""
    missing: dict[str, str]
    """Why a scan or a subject has no row."""
    warnings: list[str]
    """Doubts about the study as a whole."""


@dataclass(frozen=True)
class _Entry:
    record_file: Path
    record: dict[str, Any]
    row: dict[str, Any]
    regions: dict[RegionColumn, float]


def summarise_study(study: Study, out_dir: PathName) -> GroupResult:
    """Write ``group_volumes.tsv``, its data dictionary and ``group_report.html`` into ``out_dir``.

    The table has a row for each scan, with its volumes, measures and regions, and with the columns of
    ``participants.tsv``. ``study`` comes from :func:`nipype_tissue.io.find_scans`. A scan that has no
    results, or has changed since they were made, gets no row and is named on the page.
    """
    out_dir = Path(out_dir).absolute()
    check_out_dir(out_dir, study.root)
    entries, missing = _read_entries(study, out_dir)
    if not entries:
        why = "".join(f" ({name}: {why})" for name, why in list(missing.items())[:1])
        raise InputError(
            f"{out_dir} has no current results for these scans{why}; run the participant level first"
        )
    records, rows = [entry.record for entry in entries], [entry.row for entry in entries]
    dictionary, participants = data_dictionary(records), Participants(study.root)
    people = [participants.values(row["participant_id"], row["session_id"]) for row in rows]
    personal = {name: _add_column(dictionary, name, entry) for name, entry in participants.columns.items()}
    regions = dict.fromkeys(region for entry in entries for region in entry.regions)
    regional = {region: _add_column(dictionary, region.name, region.entry) for region in regions}
    for entry, person in zip(entries, people, strict=True):
        entry.row.update({personal[name]: value for name, value in person.items()})
        entry.row.update({regional[region]: value for region, value in entry.regions.items()})
    for subject in participants.subjects():
        if not (study.root / subject).is_dir() and not (out_dir / subject).is_dir():
            missing.setdefault(subject, "it is in participants.tsv, but has no folder")

    scans = _judge(entries, out_dir)
    warnings = [*_unlike_settings(records, rows), *_unchecked(study, rows), *participants.warnings]
    page = render_group(
        scans,
        title=study_name(study.root) or study.root.name,
        subjects=len({row["participant_id"] for row in rows}),
        missing=missing,
        warnings=warnings,
        personal=list(personal.values()),
        regions=_region_tables(regional),
        unused=study.unused,
    )
    write_shared_files(out_dir, study.root)
    table, page_file = out_dir / "group_volumes.tsv", out_dir / "group_report.html"
    publish(
        {
            table: tsv_bytes(rows, list(dictionary)),
            table.with_suffix(".json"): json_bytes(dictionary),
            page_file: page,
        }
    )
    outliers = {scan.name: list(scan.outliers) for scan in scans if scan.outliers}
    return GroupResult(table, page_file, outliers, missing, warnings)


def _read_entries(study: Study, out_dir: Path) -> tuple[list[_Entry], dict[str, str]]:
    entries, missing = [], dict(study.problems)
    for scan in study.scans:
        path = provenance.record_path(out_dir, study, scan)
        if not (record := provenance.read_record(path)):
            missing[scan.stem] = "it has failed, or has not been segmented yet"
        elif change := provenance.changed_input(study.root, scan, record):
            missing[scan.stem] = f"{change} since it was segmented"
        else:
            try:
                entries.append(_Entry(path, record, scan_row(path, record), scan_regions(path, record)))
            except InputError as error:
                missing[scan.stem] = str(error)
            except (AttributeError, LookupError, TypeError):
                missing[scan.stem] = f"{path.name} is damaged; remove it, and segment the scan again"
    return entries, dict(sorted(missing.items()))


def _add_column(dictionary: dict[str, Any], name: str, entry: Mapping[str, Any]) -> str:
    """A name that is taken, in any letter case, gets a number."""
    taken = {column.lower() for column in dictionary}
    free = next(
        new for new in (name, *(f"{name}_{n}" for n in range(2, len(taken) + 3))) if new.lower() not in taken
    )
    dictionary[free] = entry
    return free


def _judge(entries: Sequence[_Entry], out_dir: Path) -> list[GroupScan]:
    """Find the outliers, and enter them in the rows."""
    scores = {key: modified_z_scores([entry.row.get(key) for entry in entries]) for key in MEASURES}
    scans = []
    for number, entry in enumerate(entries):
        far = {key: z[number] for key, z in scores.items() if MEASURES[key].is_outlier(z[number])}
        entry.row["outliers"] = ",".join(far)
        report = entry.record_file.with_name(f"{entry.row['scan']}_report.html")
        link = report.relative_to(out_dir).as_posix() if report.is_file() else None
        scans.append(GroupScan(entry.row["scan"], entry.row, link, far, entry.record.get("Warnings", [])))
    return scans


def _region_tables(columns: Mapping[RegionColumn, str]) -> list[RegionTable]:
    tables: dict[tuple[str, str], dict[str, str]] = {}
    for region, column in columns.items():
        tables.setdefault((region.atlas, region.quantity), {})[column] = region.region
    return [
        RegionTable(atlas, quantity, names)
        for (atlas, quantity), names in sorted(tables.items(), key=lambda t: t[0][0])
    ]


def _unchecked(study: Study, rows: Collection[Mapping[str, Any]]) -> list[str]:
    stems = {row["scan"] for row in rows}
    gone = [scan.stem for scan in study.scans if scan.stem in stems and not os.path.lexists(scan.files[0])]
    if not gone:
        return []
    which = "all scans" if len(gone) == len(stems) else ", ".join(gone)
    return [
        f"The raw files of {which} are gone from {study.root.name}, so their results are taken as they are."
    ]


def _unlike_settings(records: Sequence[Mapping[str, Any]], rows: Sequence[Mapping[str, Any]]) -> list[str]:
    settings = [{**r["Settings"], "channels": row["channels"]} for r, row in zip(records, rows, strict=True)]
    keys = dict.fromkeys(key for one in settings for key in one if key not in _ONLY_ADD_RESULTS)
    unlike = [key for key in keys if len({json.dumps(one.get(key), sort_keys=True) for one in settings}) > 1]
    if not unlike:
        return []
    what = ", ".join(key.replace("_", " ") for key in unlike)
    return [
        f"The scans were not all segmented alike, so their volumes may not compare. They differ in: {what}."
    ]
