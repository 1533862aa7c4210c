"""Gather a study's results into one table and one page."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from .._resources import available_cpus
from ..core.numerics.threads import use_threads
from ..errors import InputError
from ..io.bids.derivatives import check_out_dir, study_name, write_shared_files
from ..io.bids.participants import Participants
from ..io.bids.study import Study
from ..io.files.names import PathName
from ..io.results.publishing import publish
from ..options import MEASURE_OPTIONS
from ..pipeline.plan import results_of
from ..reports.group import GroupScan, Methods, RegionTable, read_methods, render_group
from ._group_change import GroupChange, gather_change
from ._group_entries import Entry, read_entries, rest_of_study
from ._group_table import GroupTable, region_totals, scan_values
from ._lesion_frequency import write_lesion_frequency
from ._thumbnails import remove_other_thumbnails, thumbnails
from ._triage import triage

_ONLY_ADD_RESULTS = set(MEASURE_OPTIONS) - {"region_atlas"}  # Two atlases of one name would share columns.
_WHOLE, _CHOSEN = "group", "group_desc-chosen"
_MOST_IMAGES_AT_ONCE = 4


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


def summarise_study(study: Study, out_dir: PathName) -> GroupResult:
    """Write ``group_volumes.tsv``, its data dictionary and ``group_report.html`` into ``out_dir``.

    The table has a row for each scan, with its volumes, measures and regions, and with the columns of
    ``participants.tsv``. ``study`` comes from :func:`nipype_tissue.io.find_scans`. A scan that has no
    results, or has changed since they were made, gets no row and is named on the page.

    If the scans have lesion maps in the template's space, it also writes a map of their frequency.

    These files always cover the whole folder. If ``study`` is a choice from it, that gets
    ``group_desc-chosen_volumes.tsv`` and a page of its own as well, and the result is about those.
    """
    out_dir = Path(out_dir).absolute()
    check_out_dir(out_dir, study.root)
    entries, missing = read_entries(study, out_dir)
    if not entries:
        why = "".join(f" ({name}: {why})" for name, why in list(missing.items())[:1])
        raise InputError(
            f"{out_dir} has no current results for these scans{why}; run the participant level first"
        )
    write_shared_files(out_dir, study.root, results_of("segment"))
    if not (rest := rest_of_study(study, out_dir)):
        return _summarise(study, entries, missing, out_dir, _WHOLE)
    others, also_missing = read_entries(rest, out_dir)
    _summarise(
        replace(rest, scans=[*study.scans, *rest.scans]),
        sorted([*entries, *others], key=lambda entry: entry.record_file),
        also_missing | {scan.stem: missing[scan.stem] for scan in study.scans if scan.stem in missing},
        out_dir,
        _WHOLE,
    )
    return _summarise(study, entries, missing, out_dir, _CHOSEN)


def _summarise(
    study: Study, entries: Sequence[Entry], missing: Mapping[str, str], out_dir: Path, prefix: str
) -> GroupResult:
    participants, missing = Participants(study.root), dict(sorted(missing.items()))
    people = [participants.values(entry.subject, entry.session) for entry in entries]
    for subject in participants.subjects() if prefix == _WHOLE else ():
        if not (study.root / subject).is_dir() and not (out_dir / subject).is_dir():
            missing.setdefault(subject, "it is in participants.tsv, but has no folder")
    values = [scan_values(entry) | region_totals(entry) for entry in entries]
    found = triage(entries, values, people)
    table = GroupTable(entries, found, participants, people)
    change = gather_change(entries, participants, out_dir) if prefix == _WHOLE else GroupChange()
    warnings = [
        *_unlike_settings(entries),
        *_unchecked(study, entries),
        *participants.doubts(),
        *table.warnings,
        *change.warnings,
        *write_lesion_frequency(entries, out_dir, prefix),
    ]

    with use_threads(min(available_cpus(), _MOST_IMAGES_AT_ONCE)):
        pictures = thumbnails(entries, out_dir)
    scans = [
        GroupScan(
            name=entry.stem,
            values=values[number],
            personal={participants.names[key]: cell for key, cell in people[number].items()},
            protocol=found.protocols[number],
            age=found.ages[number],
            report=report if (report := entry.result("report.html")).is_file() else None,
            thumbnail=pictures[number],
            outliers=found.outliers[number],
            warnings=found.own_warnings[number],
            kinds=found.kinds[number],
        )
        for number, entry in enumerate(entries)
    ]
    table_file, page_file = out_dir / f"{prefix}_volumes.tsv", out_dir / f"{prefix}_report.html"
    page = render_group(
        scans,
        title=study_name(study.root) or study.root.name,
        subjects=len({entry.subject for entry in entries}),
        table=table_file,
        missing=missing,
        shared=found.shared,
        warnings=warnings,
        known=found.known,
        personal=list(participants.names.values()),
        regions=_region_tables(entries),
        methods=_methods(entries, found.protocols),
        unused=study.unused,
        change=change.section,
    )
    publish(
        {table_file: table.tsv(), table_file.with_suffix(".json"): table.json(), page_file: page}
        | change.files
    )
    if prefix == _WHOLE:
        remove_other_thumbnails(out_dir, set(pictures))
    outliers = {scan.name: list(scan.outliers) for scan in scans if scan.outliers}
    return GroupResult(table_file, page_file, outliers, missing, [*warnings, *found.shared])


def _region_tables(entries: Sequence[Entry]) -> list[RegionTable]:
    tables: dict[tuple[str, str], dict[str, list[float | None]]] = {}
    for column in dict.fromkeys(column for entry in entries for column in entry.regions):
        cells = [entry.regions.get(column) for entry in entries]
        tables.setdefault((column.atlas, column.quantity), {})[column.region] = cells
    return [RegionTable(*key, regions) for key, regions in sorted(tables.items(), key=lambda t: t[0][0])]


def _methods(entries: Sequence[Entry], protocols: Sequence[str]) -> Methods:
    """The paragraph of a scan that was acquired and segmented as most were."""
    alike: dict[str, list[Entry]] = {}
    for entry, protocol in zip(entries, protocols, strict=True):
        alike.setdefault(json.dumps([protocol, entry.record["Settings"]], sort_keys=True), []).append(entry)
    usual = max(alike.values(), key=len)
    for entry in sorted(usual, key=lambda entry: len(entry.warnings)):
        if methods := read_methods(entry.result("report.html"), entry.stem):
            return methods
    settings = usual[0].record["Settings"]
    text = f"The images were segmented with {settings.get('software', 'nipype-tissue')}"
    return Methods(f"{text}, by its method {settings['method']}.", [], None)


def _unchecked(study: Study, entries: Sequence[Entry]) -> list[str]:
    stems = {entry.stem for entry in entries}
    gone = [scan.stem for scan in study.scans if scan.stem in stems and not os.path.lexists(scan.files[0])]
    if not gone:
        return []
    which = "all scans" if len(gone) == len(stems) else ", ".join(gone)
    return [
        f"The raw files of {which} are gone from {study.root.name}, so their results are taken as they are."
    ]


def _unlike_settings(entries: Sequence[Entry]) -> list[str]:
    settings = [entry.record["Settings"] for entry in entries]
    keys = dict.fromkeys(key for one in settings for key in one if key not in _ONLY_ADD_RESULTS)
    unlike = [key for key in keys if len({json.dumps(one.get(key), sort_keys=True) for one in settings}) > 1]
    if not unlike:
        return []
    what = ", ".join(key.replace("_", " ") for key in unlike)
    return [
        f"The scans were not all segmented alike, so their volumes may not compare. They differ in: {what}."
    ]
