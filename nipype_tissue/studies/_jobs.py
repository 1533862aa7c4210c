"""Which scans of a study need work."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .. import __version__
from ..errors import InputError
from ..io.bids import provenance
from ..io.bids.study import StudyScan
from ..io.files.fingerprints import source_digest
from ..io.files.names import image_stem
from ..io.images.scans import check_image, check_scan, header_grid
from ..io.tables.text import plain
from ..methods import get_method
from ..options import MEASURE_OPTIONS
from ._kept_measures import (
    as_options,
    atlas_places,
    describe_measures,
    locate_atlases,
    merge_measures,
    recorded_measures,
)

# What the steps' memory was measured on.
_USUAL_VOXELS = 256**3


@dataclass(frozen=True)
class Job:
    """A scan, and the record that says it is finished."""

    scan: StudyScan
    record_file: Path
    entries: dict[str, Any]
    """The record's settings, inputs and first warnings."""
    options: dict[str, Any]
    """Those of the run, with the measures that the scan has already."""
    record: dict[str, Any] | None = None
    """The scan's record, if its results are sound and lack no more than some measures."""

    @property
    def is_done(self) -> bool:
        return self.record is not None and self.record["Settings"] == self.entries["Settings"]

    @property
    def relative_size(self) -> float:
        """How many times the usual memory it needs."""
        return max(1, math.prod(header_grid(self.scan.files[0]).shape) * len(self.scan.files) / _USUAL_VOXELS)

    def has_finished(self) -> bool:
        """Whether the record on the disk now has these settings and inputs."""
        record = provenance.read_record(self.record_file)
        return _has_all(record, self.entries, self.record_file, report=self.options.get("report", True))


@dataclass(frozen=True)
class Outcome:
    """How a job ended, or that it was submitted."""

    job: Job
    error: BaseException | None
    unsaid: Sequence[str] = ()
    """Warnings that have not been shown yet."""
    seconds: float | None = None


def describe_settings(options: Mapping[str, Any]) -> dict[str, Any]:
    """All that a result depends on besides its scans. Stating a default changes nothing."""
    method = get_method(options.get("method", "auto"), **(options.get("parameters") or {}))
    stated = {name: value for name, value in options.items() if name != "report" and value}
    if atlases := stated.get("atlases"):
        stated["atlases"] = provenance.digest(Path(atlases))
    stated |= describe_measures(options)
    return plain(
        {
            "software": f"nipype-tissue {__version__}",
            "algorithm_version": source_digest(),
            "skull_strip": "auto",
            **stated,
            "method": method.name,
            "parameters": method.parameters,
        }
    )


def make_job(
    root: Path,
    scan: StudyScan,
    record_file: Path,
    options: Mapping[str, Any],
    settings: Mapping[str, Any],
    remove: Collection[str],
    runs_here: bool,
) -> Job:
    """Raises an InputError for a scan that its headers show to be unusable."""
    for file in scan.files:
        check_scan(file, runs_here=runs_here)
    if scan.lesion_file:
        check_image(scan.lesion_file)
    # A result's name has no suffix, so a T2w's results would replace those of the T1w beside it.
    if record := provenance.read_record(record_file):
        earlier = root / next(iter(provenance.recorded_inputs(record)))
        if image_stem(earlier) != image_stem(scan.files[0]) and earlier.exists():
            raise InputError(
                f"the results of {scan.files[0]} would replace those of {earlier.name} in "
                f"{record_file.parent}; write to another folder, or remove them"
            )
    had, asked = recorded_measures(record), recorded_measures({"Settings": settings})
    measures, inputs = merge_measures(had, asked, remove), provenance.input_digests(root, scan.sources)
    base = {name: value for name, value in settings.items() if name not in asked}
    entries = {"Settings": base | measures, "Inputs": inputs, "Warnings": list(scan.notes)}

    report = options.get("report", True)
    sound = _has_all(record, {"Settings": base | had, "Inputs": inputs}, record_file, report=report)
    if sound and measures == had:
        return Job(scan, record_file, entries, dict(options), record)
    entries |= locate_atlases(measures, options, record)
    others = {name: value for name, value in options.items() if name not in MEASURE_OPTIONS}
    if record and sound:
        others["report"] = f"{scan.stem}_report.html" in record["Outputs"]
    only_adds = sound and merge_measures(measures, had, ()) == measures
    return Job(
        scan,
        record_file,
        entries,
        others | as_options(measures, atlas_places(entries)),
        record if only_adds else None,
    )


def _has_all(
    record: Mapping[str, Any] | None, entries: Mapping[str, Any], path: Path, *, report: bool
) -> bool:
    """Whether a record has these settings and inputs, and its results are intact."""
    return bool(
        record
        and all(record[key] == entries[key] for key in ("Settings", "Inputs"))
        and (not report or f"{provenance.record_stem(path)}_report.html" in record["Outputs"])
        and provenance.outputs_intact(path, record)
    )
