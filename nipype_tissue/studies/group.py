"""Gather a study's results into one table and one page."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..core._outliers import LIMIT, modified_z_scores
from ..errors import InputError
from ..io import _provenance as provenance
from ..io._bids_derivatives import check_out_dir, write_shared_files
from ..io._publishing import publish
from ..io.bids import Study
from ..io.names import PathName
from ..io.tables import read_json, write_json, write_tsv
from ..reports._group import MEASURES, GroupScan, render_group

__all__ = ["GroupResult", "summarise_study"]

_CLASSES = {"GM": "grey matter", "WM": "white matter", "lesion": "the lesion mask", "total": "all classes"}
_FIGURES = {
    "snr": "Signal-to-noise ratio in white matter; higher is better",
    "cnr": "Contrast-to-noise ratio between white and grey matter; higher is better",
    "cjv": "Coefficient of joint variation of white and grey matter; lower is better",
    "bias_low": "First percentile of the bias field in the mask, over its median",
    "bias_high": "99th percentile of the bias field in the mask, over its median",
}
# With their prefixes, so that a spreadsheet does not turn a label such as 01 or 1e3 into a number.
_NAMES = {
    "participant_id": "The subject, as in participants.tsv",
    "session_id": "The session, if the study has them",
    "scan": "The T1w scan's name without its suffix, with which its results' names start",
}
_REMARKS = {
    "method": "The segmentation method",
    "channels": "The scans that were segmented together, joined by +",
    "warnings": "How many warnings the scan has; its report and its provenance file give them",
    "outliers": f"The columns, joined by commas, that lie over {LIMIT} robust SDs from their median",
}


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

    ``study`` comes from :func:`nipype_tissue.io.find_scans`. A scan that has no results, or has changed
    since they were made, gets no row and is named on the page.
    """
    out_dir = Path(out_dir).absolute()
    check_out_dir(out_dir, study.root)
    records, missing = _read_records(study, out_dir)
    if not records:
        raise InputError(f"{out_dir} has no current results for these scans; run the participant level first")
    dictionary = _dictionary(list(records.values()))
    rows = [_row(path.relative_to(out_dir), record) for path, record in records.items()]
    scores = {key: modified_z_scores([row.get(key) for row in rows]) for key in MEASURES}
    scans = []
    for number, (row, (path, record)) in enumerate(zip(rows, records.items(), strict=True)):
        far = {key: z[number] for key, z in scores.items() if abs(z[number]) > LIMIT}
        row["outliers"] = ",".join(far)
        report = path.with_name(f"{row['scan']}_report.html")
        link = report.relative_to(out_dir).as_posix() if report.is_file() else None
        scans.append(GroupScan(row["scan"], row, link, far, record.get("Warnings", [])))

    warnings = _unlike_settings(list(records.values()), rows)
    subjects = len({row["participant_id"] for row in rows})
    page = render_group(
        scans, title=_title(study.root), subjects=subjects, missing=missing, warnings=warnings
    )
    write_shared_files(out_dir, study.root)
    write_json(out_dir / "group_volumes.json", dictionary)
    table = write_tsv(out_dir / "group_volumes.tsv", rows, list(dictionary))
    publish({(page_file := out_dir / "group_report.html"): page})
    outliers = {scan.name: list(scan.outliers) for scan in scans if scan.outliers}
    return GroupResult(table, page_file, outliers, missing, warnings)


def _read_records(study: Study, out_dir: Path) -> tuple[dict[Path, dict[str, Any]], dict[str, str]]:
    records, missing = {}, dict(study.problems)
    for scan in study.scans:
        path = provenance.record_path(out_dir, study, scan)
        if not (record := provenance.read_record(path)):
            missing[scan.stem] = "it has failed, or has not been segmented yet"
        elif changed := provenance.changed_inputs(study.root, record):
            missing[scan.stem] = f"{changed[0]} has changed since it was segmented"
        else:
            records[path] = record
    return records, dict(sorted(missing.items()))


def _row(path: Path, record: Mapping[str, Any]) -> dict[str, Any]:
    quality = record["Quality"]
    return {
        "participant_id": path.parts[0],
        "session_id": path.parts[1] if path.parts[1].startswith("ses-") else None,
        "scan": provenance.record_stem(path),
        **{f"{name.lower()}_ml": volume for name, volume in quality["volumes_ml"].items()},
        **{f"{name.lower()}_share": share for name, share in quality["shares"].items()},
        **{name: quality["channels"][0][name] for name in _FIGURES},
        "method": record["Settings"]["method"],
        "channels": "+".join(channel["contrast"] for channel in quality["channels"]),
        "warnings": len(record.get("Warnings", [])),
    }


def _dictionary(records: Sequence[Mapping[str, Any]]) -> dict[str, dict[str, str]]:
    """The table's columns in their order, as BIDS describes them."""
    names = dict.fromkeys(name for record in records for name in record["Quality"]["volumes_ml"])
    classes = {name.lower(): _CLASSES.get(name, name) for name in sorted(names, key="total".__eq__)}
    return {
        **{column: {"Description": text} for column, text in _NAMES.items()},
        **{f"{key}_ml": {"Description": f"Volume of {what}", "Units": "mL"} for key, what in classes.items()},
        **{
            f"{key}_share": {"Description": f"Volume of {what} over the total, from 0 to 1"}
            for key, what in classes.items()
            if key != "total"
        },
        **{column: {"Description": f"{text}. Measured on the T1w"} for column, text in _FIGURES.items()},
        **{column: {"Description": text} for column, text in _REMARKS.items()},
    }


def _unlike_settings(records: Sequence[Mapping[str, Any]], rows: Sequence[Mapping[str, Any]]) -> list[str]:
    settings = [{**r["Settings"], "channels": row["channels"]} for r, row in zip(records, rows, strict=True)]
    keys = dict.fromkeys(key for one in settings for key in one)
    unlike = [key for key in keys if len({json.dumps(one.get(key), sort_keys=True) for one in settings}) > 1]
    if not unlike:
        return []
    what = ", ".join(key.replace("_", " ") for key in unlike)
    return [
        f"The scans were not all segmented alike, so their volumes may not compare. They differ in: {what}."
    ]


def _title(root: Path) -> str:
    with suppress(InputError, LookupError, TypeError):
        return str(read_json(root / "dataset_description.json")["Name"]).strip() or root.name
    return root.name
