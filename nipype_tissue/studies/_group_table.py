"""The columns of the group table: their names, their meanings and their cells."""

from collections.abc import Mapping, Sequence
from itertools import count
from typing import Any

from ..core.morphometry.regions import TOTALS
from ..core.numerics.outliers import LIMIT
from ..io.bids.participants import Participants
from ..io.tables.text import column_key, json_bytes, tsv_bytes
from ..pipeline.plan import MEASURES
from ._group_entries import Entry, RegionColumn
from ._triage import Triage

_CLASSES = {"GM": "grey matter", "WM": "white matter", "lesion": "the lesion mask", "total": "all classes"}
# By the row's name in a scan's measures.tsv: its meaning and its unit. Any other row gets a column too.
_MEASURES = {
    "tiv": ("Total intracranial volume", "mL"),
    "ventricles": ("Volume of the ventricles", "mL"),
    "wm_lesions": ("Volume of white-matter lesions, which is a part of wm_ml", "mL"),
    "brain_fraction": ("The brain's share of the intracranial volume", "1"),
    "mean_thickness": ("Mean thickness of the cerebral cortex", "mm"),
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
    "outliers": f"The columns, joined by commas, that lie over {LIMIT} robust SDs from what is expected",
}
_REGIONAL = {
    "volume_ml": ("ml", "Volume", "mL"),
    "thickness_mm": ("thickness_mm", "Mean cortical thickness", "mm"),
}


def scan_values(entry: Entry) -> dict[str, Any]:
    """The cells of the columns that every study has, but for the outliers."""
    return {
        "participant_id": entry.subject,
        "session_id": entry.session,
        "scan": entry.stem,
        **entry.figures,
        **{
            _measure_column(name, unit): entry.measures.get(name, (None,))[0]
            for name, (_, unit) in _MEASURES.items()
        },
        "warnings": len(entry.warnings),
    }


def region_totals(entry: Entry) -> dict[str, float]:
    """Of those totals whose regions the scan has, by column."""
    volumes = entry.region_volumes
    return {
        f"{name}_ml": sum(volumes[number] for number in total.regions)
        for name, total in TOTALS.items()
        if total.regions <= volumes.keys()
    }


class GroupTable:
    """A name that is taken, in any letter case, gets a number.

    So that a name keeps its meaning from release to release, newer columns choose theirs last.
    """

    def __init__(
        self,
        entries: Sequence[Entry],
        triage: Triage,
        participants: Participants,
        people: Sequence[Mapping[str, str]],
    ) -> None:
        self.dictionary = _usual_columns(entries)
        self.rows = [
            {**scan_values(entry), "outliers": ",".join(outliers)}
            for entry, outliers in zip(entries, triage.outliers, strict=True)
        ]
        self.warnings: list[str] = []
        self._taken = set(self.dictionary)
        self._former: dict[str, str] = {}

        personal = {key: self._claim(key) for key in participants.columns}
        regions = dict.fromkeys(region for entry in entries for region in entry.regions)
        regional = {region: self._claim(_region_column(region)) for region in regions}

        for key, name in personal.items():
            own = participants.names[key]
            if name != key or (own.lower() != key and own.lower() in self._taken):
                self.warnings.append(
                    f"Your column {own} is called {name} in the table, which has such a column."
                )
                own = name
            self._add(own, participants.columns[key], [person.get(key) for person in people], former=name)
        sizes = [entry.voxel_mm and "x".join(f"{size:.3g}" for size in entry.voxel_mm) for entry in entries]
        self._add_new("voxel_size_mm", "Left to right, back to front and foot to head", "mm", sizes)
        kinds = [",".join(kinds) for kinds in triage.kinds]
        self._add_new("warning_kinds", "The kinds of the scan's warnings, joined by commas", "", kinds)
        self._add_further_measures(entries)
        totals = list(map(region_totals, entries))
        for name, total in TOTALS.items():
            if any(cells := [one.get(f"{name}_ml") for one in totals]):
                self._add_new(f"{name}_ml", f"Volume of {total.meaning}", "mL", cells)
        for region, name in regional.items():
            plain = region.atlas or name == _region_column(region)
            own = name if plain else self._claim(f"region_{_region_column(region)}")
            self._add(
                own, _region_entry(region), [entry.regions.get(region) for entry in entries], former=name
            )

        for former, name in self._former.items():
            same = f"The same as {name}, under the name that it had in earlier releases"
            self._add(
                former, {**self.dictionary[name], "Description": same}, [row[name] for row in self.rows]
            )

    def tsv(self) -> bytes:
        return tsv_bytes(self.rows, list(self.dictionary))

    def json(self) -> bytes:
        return json_bytes(self.dictionary)

    def _claim(self, name: str) -> str:
        numbered = (f"{name}_{number}" if number > 1 else name for number in count(1))
        free = next(new for new in numbered if new.lower() not in self._taken)
        self._taken.add(free.lower())
        return free

    def _add(self, name: str, entry: Mapping[str, Any], cells: Sequence[Any], former: str = "") -> None:
        self.dictionary[name] = dict(entry)
        for row, cell in zip(self.rows, cells, strict=True):
            row[name] = cell
        if former and former != name:
            self._former[former] = name

    def _add_new(self, name: str, meaning: str, unit: str, cells: Sequence[Any]) -> None:
        self._add(free := self._claim(name), _described(meaning, unit), cells)
        if free != name:
            self.warnings.append(f"In the table, {name} is your own column, and ours is called {free}.")

    def _add_further_measures(self, entries: Sequence[Entry]) -> None:
        units = {name: unit for entry in entries for name, (_, unit) in entry.measures.items()}
        for name, unit in units.items():
            if name not in _MEASURES:
                cells = [entry.measures.get(name, (None,))[0] for entry in entries]
                whole = not _has_unit(unit) and all(cell.is_integer() for cell in cells if cell is not None)
                self._add_new(
                    _measure_column(name, unit),
                    _meaning(name),
                    unit,
                    [int(cell) if whole and cell is not None else cell for cell in cells],
                )


def _usual_columns(entries: Sequence[Entry]) -> dict[str, dict[str, Any]]:
    """Those of :func:`scan_values` in their order, as BIDS describes them."""
    names = dict.fromkeys(name for entry in entries for name in entry.record["Quality"]["volumes_ml"])
    classes = {name.lower(): _CLASSES.get(name, name) for name in sorted(names, key="total".__eq__)}
    return {
        **{column: _described(text) for column, text in _NAMES.items()},
        **{f"{key}_ml": _described(f"Volume of {what}", "mL") for key, what in classes.items()},
        **{
            f"{key}_share": _described(f"Volume of {what} over the total, from 0 to 1")
            for key, what in classes.items()
            if key != "total"
        },
        **{column: _described(f"{text}. Measured on the first channel") for column, text in _FIGURES.items()},
        **{column: _described(text) for column, text in _REMARKS.items()},
        **{_measure_column(name, unit): _described(text, unit) for name, (text, unit) in _MEASURES.items()},
        "fit": _described(_FIT),
    }


def _meaning(name: str) -> str:
    if row := MEASURES.get(name):
        return row.title.removesuffix(f" ({row.unit})")
    return f"The row {name} of the scan's measures.tsv"


def _has_unit(unit: str) -> bool:
    return unit not in ("", "1", "n/a", "count")


def _described(meaning: str, unit: str = "") -> dict[str, Any]:
    return {"Description": meaning} | ({"Units": unit} if _has_unit(unit) else {})


def _measure_column(name: str, unit: str) -> str:
    ending = f"_{column_key(unit).replace('%', 'percent')}" if _has_unit(unit) else ""
    return name.removesuffix(ending) + ending


def _region_column(region: RegionColumn) -> str:
    return "_".join(filter(None, [region.atlas, region.region, _REGIONAL[region.quantity][0]]))


def _region_entry(region: RegionColumn) -> dict[str, Any]:
    _, what, unit = _REGIONAL[region.quantity]
    where = f" in the atlas {region.atlas}" if region.atlas else ""
    if not region.atlas and region.region == "CSF":
        where = ", which is the part of csf_ml outside the ventricles"
    return _described(f"{what} of the region {region.region}{where}", unit)
