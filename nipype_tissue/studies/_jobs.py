"""Which scans of a study need work."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .. import __version__
from ..errors import InputError
from ..io import _provenance as provenance
from ..io._fingerprints import source_digest
from ..io._region_atlas import atlas_name, atlas_table
from ..io._spaces import parse_spaces
from ..io.bids import StudyScan
from ..io.images import check_image, check_scan, header_grid
from ..io.names import image_stem
from ..io.tables import plain
from ..methods import get_method

# What the steps' memory was measured on.
_USUAL_VOXELS = 256**3


@dataclass(frozen=True)
class Job:
    """A scan, and the record that says it is finished."""

    scan: StudyScan
    record_file: Path
    entries: dict[str, Any]
    """The record's settings, inputs and first warnings."""

    @property
    def relative_size(self) -> float:
        """How many times the usual memory it needs."""
        return max(1, math.prod(header_grid(self.scan.files[0]).shape) * len(self.scan.files) / _USUAL_VOXELS)

    def current_record(self, report: bool) -> dict[str, Any] | None:
        """The record, if it has these settings and inputs, and its results are intact."""
        record = provenance.read_record(self.record_file)
        current = (
            record
            and all(record[key] == self.entries[key] for key in ("Settings", "Inputs"))
            and (not report or f"{self.scan.stem}_report.html" in record["Outputs"])
            and provenance.outputs_intact(self.record_file, record)
        )
        return record if current else None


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
    if atlas := stated.get("region_atlas"):
        files = filter(None, [Path(atlas), atlas_table(atlas)])
        stated["region_atlas"] = {atlas_name(atlas): list(map(provenance.digest, files))}
    if spaces := stated.get("output_spaces"):
        stated["output_spaces"] = sorted(space.label for space in parse_spaces(spaces))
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
    root: Path, scan: StudyScan, record_file: Path, settings: dict[str, Any], runs_here: bool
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
    inputs = provenance.input_digests(root, scan.sources)
    return Job(scan, record_file, {"Settings": settings, "Inputs": inputs, "Warnings": list(scan.notes)})
