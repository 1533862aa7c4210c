"""What the group level reads of each scan's results."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError
from ..io.bids import provenance
from ..io.bids.study import Study, StudyScan, find_scans
from ..io.images.scans import header_voxel_size
from ..io.tables.text import read_table

REGIONAL = ("volume_ml", "thickness_mm")


class RegionColumn(NamedTuple):
    """One quantity of one region. ``atlas`` is empty for the regions of ``--regions``."""

    atlas: str
    region: str
    quantity: str


@dataclass(frozen=True)
class Entry:
    """A scan with current results."""

    record_file: Path
    record: dict[str, Any]
    figures: dict[str, Any]
    """The volumes, shares and quality figures, by their columns."""
    measures: dict[str, tuple[float | None, str]]
    """The value and the unit in each row of ``measures.tsv``."""
    regions: dict[RegionColumn, float]
    region_volumes: dict[int, float]
    """Of the regions of ``--regions``, by number."""
    voxel_mm: tuple[float, ...] | None

    @property
    def stem(self) -> str:
        return provenance.record_stem(self.record_file)

    @property
    def subject(self) -> str:
        return provenance.subject_of(self.stem)

    @property
    def session(self) -> str | None:
        return next((part for part in self.stem.split("_")[1:2] if part.startswith("ses-")), None)

    @property
    def warnings(self) -> list[str]:
        return self.record.get("Warnings", [])

    def result(self, ending: str) -> Path:
        return self.record_file.with_name(f"{self.stem}_{ending}")


def read_entries(study: Study, out_dir: Path) -> tuple[list[Entry], dict[str, str]]:
    """The scans with current results, and why each other one has none."""
    entries, missing = [], dict(study.problems)
    for scan in study.scans:
        path = provenance.record_path(out_dir, study, scan)
        if not (record := provenance.read_record(path)):
            missing[scan.stem] = "it has failed, or has not been segmented yet"
        elif change := provenance.changed_input(study.root, scan, record):
            missing[scan.stem] = f"{change} since it was segmented"
        else:
            try:
                entries.append(_read_entry(path, record))
            except InputError as error:
                missing[scan.stem] = str(error)
            except (AttributeError, LookupError, TypeError):
                missing[scan.stem] = f"{path.name} is damaged; remove it, and segment the scan again"
    return entries, dict(sorted(missing.items()))


def rest_of_study(chosen: Study, out_dir: Path) -> Study | None:
    """What a choice of subjects, sessions or scans leaves out, if any of that has results."""
    stems = {*(scan.stem for scan in chosen.scans), *chosen.problems}
    paths = [path for path in provenance.record_paths(out_dir) if provenance.record_stem(path) not in stems]
    records = {
        provenance.record_stem(path): found for path in paths if (found := provenance.read_record(path))
    }
    if not records:
        return None
    whole = Study(chosen.root)
    with suppress(InputError):
        whole = find_scans(chosen.root, results_dir=out_dir)
    # Beside a chosen scan, one without results was left out on purpose.
    folders = {scan.files[0].parent for scan in chosen.scans}
    scans = {
        scan.stem: scan
        for scan in whole.scans
        if scan.stem in records or (scan.stem not in stems and scan.files[0].parent not in folders)
    }
    for stem in sorted(records.keys() - scans.keys() - whole.problems.keys()):
        scans[stem] = StudyScan((chosen.root / next(iter(provenance.recorded_inputs(records[stem]))),))
    return replace(whole, scans=list(scans.values()))


def _read_entry(path: Path, record: dict[str, Any]) -> Entry:
    stem, quality = provenance.record_stem(path), record["Quality"]
    channels = quality["channels"]
    figures = {
        **{f"{name.lower()}_ml": volume for name, volume in quality["volumes_ml"].items()},
        **{f"{name.lower()}_share": share for name, share in quality["shares"].items()},
        "fit": quality.get("fit"),
        **{name: channels[0].get(name) for name in ("snr", "cnr", "cjv", "bias_low", "bias_high")},
        "method": record["Settings"]["method"],
        "channels": "+".join(channel["contrast"] for channel in channels),
    }
    rows = _table(path, record, f"{stem}_measures.tsv", "value")
    measures = {row["name"]: (_number(row["value"]), row.get("unit", "")) for row in rows}

    pattern, regions, volumes = re.compile(rf"{re.escape(stem)}_(?:desc-(\w+)_)?regions\.tsv"), {}, {}
    for table in filter(None, map(pattern.fullmatch, record["Outputs"])):
        rows = _table(path, record, table[0], "index")
        counts = Counter(row["name"] for row in rows)
        for quantity in REGIONAL:
            for row in rows:
                region = row["name"] if counts[row["name"]] == 1 else f"{row['name']}-{row['index']}"
                if (value := _number(row.get(quantity))) is not None:
                    regions[RegionColumn(table[1] or "", region, quantity)] = value
        if not table[1]:
            volumes = {int(row["index"]): _number(row["volume_ml"]) or 0.0 for row in rows}
    voxel = None
    with suppress(InputError):
        voxel = header_voxel_size(path.with_name(f"{stem}_dseg.nii.gz"))
    return Entry(path, record, figures, measures, regions, volumes, voxel)


def _table(path: Path, record: Mapping[str, Any], name: str, column: str) -> list[dict[str, str]]:
    """A table among a record's results; no rows if the run did not write it."""
    if name not in record["Outputs"]:
        return []
    if provenance.digest(table := path.with_name(name)) != record["Outputs"][name]:
        raise InputError(f"{name} has been changed or removed since it was written")
    return read_table(table, ["name", column])


def _number(cell: str | None) -> float | None:
    return None if cell in (None, "", "n/a") or not math.isfinite(value := float(str(cell))) else value
