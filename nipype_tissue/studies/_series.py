"""Each subject's visits: one segmented scan for each session, in the order of time."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..core.tissues import TISSUES
from ..io.bids import provenance
from ..io.bids.participants import Participants
from ..io.images.spaces import TEMPLATE
from ..io.results.table import channel_names
from ..io.results.visits import BUILT_IN
from ..pipeline.visits import in_years
from ._group_entries import Entry

_FIRST = ("screening", "sc", "baseline", "base", "bl", "pre", "before", "test")


@dataclass(frozen=True)
class Series:
    subject: str
    visits: list[Entry]
    scans: list[Path]
    """Each visit's first raw scan."""
    years: list[float | None]
    """Since the first visit."""
    why_no_rate: str
    warnings: list[str]


def find_series(entries: Sequence[Entry], participants: Participants) -> Iterator[Series]:
    by_subject: dict[str, list[Entry]] = {}
    for entry in sorted(entries, key=lambda entry: entry.stem):
        by_subject.setdefault(entry.subject, []).append(entry)
    for subject, own in by_subject.items():
        yield _series(subject, own, participants)


def _series(subject: str, entries: list[Entry], participants: Participants) -> Series:
    visits, warnings = _one_for_each_session(entries)
    visits.sort(key=lambda visit: _label_order(visit.session or ""))
    scans = {v.stem: participants.root / next(iter(provenance.recorded_inputs(v.record))) for v in visits}
    whens = {stem: participants.when(scan) for stem, scan in scans.items()}
    dates = {stem: in_years(when.date) for stem, when in whens.items() if when.date}
    ages = {stem: when.age for stem, when in whens.items() if when.age is not None}
    times = dates if len(dates) >= len(ages) else ages

    # A session without a time keeps the place that its label gives it.
    by_time = iter(
        sorted((visit for visit in visits if visit.stem in times), key=lambda visit: times[visit.stem])
    )
    visits = [next(by_time) if visit.stem in times else visit for visit in visits]
    start = times.get(visits[0].stem)
    years = [times[v.stem] - start if start is not None and v.stem in times else None for v in visits]
    undated = [whens[visit.stem].why_not for visit in visits if visit.stem not in times]
    if undated or len(set(times.values())) < len(times):
        order = ", ".join(visit.session or "" for visit in visits)
        warnings.append(
            f"not every session has a time of its own, so their labels gave the order {order}; "
            "if that is wrong, add acq_time or age to the sessions table"
        )
    why = next(filter(None, undated), "some sessions have only a date, and others only an age")
    return Series(subject, visits, [scans[visit.stem] for visit in visits], years, why, warnings)


def _one_for_each_session(entries: list[Entry]) -> tuple[list[Entry], list[str]]:
    """Of a session's scans, the one whose other entities most sessions have."""

    def kind(entry: Entry) -> str:
        return re.sub(r"_ses-[^_]+", "", entry.stem)

    counts = Counter(map(kind, entries))
    chosen: dict[str | None, Entry] = {}
    for entry in sorted(entries, key=lambda entry: -counts[kind(entry)]):
        chosen.setdefault(entry.session, entry)
    others = [entry.stem for entry in entries if entry is not chosen[entry.session]]
    note = f"one scan of each session is compared, and not {', '.join(others)}"
    return list(chosen.values()), [note] * bool(others)


def _label_order(session: str) -> tuple[int, list[Any]]:
    """A baseline first, and then by the numbers in the labels, so that ses-2 comes before ses-10."""
    label = session.removeprefix("ses-").lower()
    parts = [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", label)]
    return _FIRST.index(label) if label in _FIRST else len(_FIRST), parts


def stored_run(entry: Entry) -> dict[str, Any]:
    """A scan's stored results, by the names of the outputs of ``init_segment_wf``."""
    contrasts = [channel["contrast"] for channel in entry.record["Quality"]["channels"]]
    endings = {name.removeprefix(f"{entry.stem}_") for name in entry.record["Outputs"]}
    single = {
        "mask_file": "desc-brain_mask.nii.gz",
        "wm_lesion_file": "desc-lesion_probseg.nii.gz",
        "ventricles_file": "desc-ventricles_probseg.nii.gz",
        "volumes_file": "volumes.tsv",
        "measures_file": "measures.tsv",
        "regions_table_file": "regions.tsv",
        "thickness_file": "thickness.nii.gz",
        "to_template_file": f"from-{contrasts[0]}_to-{TEMPLATE}_mode-image_xfm.h5",
    }
    atlases = [
        found[1] for ending in sorted(endings) if (found := re.fullmatch(r"desc-(\w+)_regions\.tsv", ending))
    ]
    sets = [BUILT_IN] * ("regions.tsv" in endings) + atlases
    return {port: entry.result(ending) for port, ending in single.items() if ending in endings} | {
        "contrasts": contrasts,
        "corrected_files": [
            entry.result(f"desc-preproc{n}.nii.gz") for n in channel_names({"contrasts": contrasts})
        ],
        "fraction_files": [entry.result(f"label-{tissue}_probseg.nii.gz") for tissue in TISSUES],
        "region_files": {name: entry.result(f"desc-{name}_dseg.nii.gz") for name in sets},
        "atlas_table_files": {name: entry.result(f"desc-{name}_regions.tsv") for name in atlases},
    }
