"""A scan's row in the group table, and what each column means."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..core._outliers import LIMIT
from ..errors import InputError
from ..io import _provenance as provenance
from ..io.tables import read_table

_CLASSES = {"GM": "grey matter", "WM": "white matter", "lesion": "the lesion mask", "total": "all classes"}
# By the row's name in a scan's measures.tsv: the column, its meaning and its unit.
_MEASURES = {
    "tiv": ("tiv_ml", "Total intracranial volume", "mL"),
    "ventricles": ("ventricles_ml", "Volume of the ventricles", "mL"),
    "wm_lesions": ("wm_lesions_ml", "Volume of white-matter lesions, which is a part of wm_ml", "mL"),
    "brain_fraction": ("brain_fraction", "The brain's share of the intracranial volume", None),
    "mean_thickness": ("mean_thickness_mm", "Mean thickness of the cerebral cortex", "mm"),
}
_FIT = "How well the fitted anatomy explains the scan, from 0 to 1; higher is better"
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
    "scan": "The scan's name without its suffix, with which its results' names start",
}
_REMARKS = {
    "method": "The segmentation method",
    "channels": "The scans that were segmented together, joined by +",
    "warnings": "How many warnings the scan has; its report and its provenance file give them",
    "outliers": f"The columns, joined by commas, that lie over {LIMIT} robust SDs from their median",
}
_REGIONAL = {
    "volume_ml": ("ml", "Volume", "mL"),
    "thickness_mm": ("thickness_mm", "Mean cortical thickness", "mm"),
}


@dataclass(frozen=True)
class RegionColumn:
    """One quantity of one region. ``atlas`` is empty for the regions of ``--regions``."""

    atlas: str
    region: str
    quantity: str

    @property
    def name(self) -> str:
        return "_".join(filter(None, [self.atlas, self.region, _REGIONAL[self.quantity][0]]))

    @property
    def entry(self) -> dict[str, str]:
        _, what, unit = _REGIONAL[self.quantity]
        where = f" in the atlas {self.atlas}" if self.atlas else ""
        return {"Description": f"{what} of {self.region}{where}", "Units": unit}


def scan_row(path: Path, record: Mapping[str, Any]) -> dict[str, Any]:
    """The columns that every study has, from the record at ``path`` and the results beside it."""
    quality, stem = record["Quality"], provenance.record_stem(path)
    subject, session, *_ = *stem.split("_"), ""
    measures = {row["name"]: row["value"] for row in _result(path, record, f"{stem}_measures.tsv", "value")}
    return {
        "participant_id": subject,
        "session_id": session if session.startswith("ses-") else None,
        "scan": stem,
        **{f"{name.lower()}_ml": volume for name, volume in quality["volumes_ml"].items()},
        **{f"{name.lower()}_share": share for name, share in quality["shares"].items()},
        **{column: _number(measures.get(name)) for name, (column, *_) in _MEASURES.items()},
        "fit": quality.get("fit"),
        **{name: quality["channels"][0].get(name) for name in _FIGURES},
        "method": record["Settings"]["method"],
        "channels": "+".join(channel["contrast"] for channel in quality["channels"]),
        "warnings": len(record.get("Warnings", [])),
    }


def scan_regions(path: Path, record: Mapping[str, Any]) -> dict[RegionColumn, float]:
    """The volumes and thicknesses in each of a scan's tables of regions."""
    pattern, values = (
        re.compile(rf"{re.escape(provenance.record_stem(path))}_(?:desc-(\w+)_)?regions\.tsv"),
        {},
    )
    for table in filter(None, map(pattern.fullmatch, record["Outputs"])):
        rows = _result(path, record, table[0], "index")
        counts = Counter(row["name"] for row in rows)
        for quantity in _REGIONAL:
            for row in rows:
                region = row["name"] if counts[row["name"]] == 1 else f"{row['name']}-{row['index']}"
                if (value := _number(row.get(quantity))) is not None:
                    values[RegionColumn(table[1] or "", region, quantity)] = value
    return values


def data_dictionary(records: Sequence[Mapping[str, Any]]) -> dict[str, dict[str, Any]]:
    """The columns of :func:`scan_row` in their order, as BIDS describes them."""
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
        **{
            column: {"Description": f"{text}. Measured on the first channel"}
            for column, text in _FIGURES.items()
        },
        **{column: {"Description": text} for column, text in _REMARKS.items()},
        **{
            column: {"Description": text} | ({"Units": unit} if unit else {})
            for column, text, unit in _MEASURES.values()
        },
        "fit": {"Description": _FIT},
    }


def _result(path: Path, record: Mapping[str, Any], name: str, column: str) -> list[dict[str, str]]:
    """A table among a record's results; no rows if the run did not write it."""
    if name not in record["Outputs"]:
        return []
    if provenance.digest(table := path.with_name(name)) != record["Outputs"][name]:
        raise InputError(f"{name} has been changed or removed since it was written")
    return read_table(table, ["name", column])


def _number(cell: str | None) -> float | None:
    return None if cell in (None, "", "n/a") or not math.isfinite(value := float(str(cell))) else value
