"""The first step: bring the scans of a head onto one grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..core.registration.channels import align_channel
from ..errors import InputError
from ..io.images.conformed import conformed, conformed_file
from ..io.images.scans import Scan


@dataclass(frozen=True, eq=False)
class Channels:
    scans: list[Scan]
    """On the first one's grid, and 0 where one does not reach."""
    aligned: bool
    """Whether any had to be moved."""
    warnings: list[str]

    @property
    def paths(self) -> list[Path]:
        return [scan.path for scan in self.scans]

    def outputs(self) -> dict[str, Any]:
        files = [conformed_file(str(number), scan) for number, scan in enumerate(self.scans, 1)]
        return {"out_files": files, "reference_file": files[0], "aligned": self.aligned}


def conform(scans: Sequence[Scan]) -> Channels:
    """Align the other scans rigidly to the first, and refuse one that does not then match it."""
    first, *others = scans
    channels, aligned = [conformed(first, first.data, first)], False
    warnings = [warning for scan in scans for warning in scan.warnings]
    for scan in others:
        channel = align_channel(first, scan)
        if channel.failed:
            raise InputError(
                f"{scan.path.name} cannot be aligned to {first.path.name}: they do not seem to show the same "
                "head; check that both are anatomical scans of one person, or segment them one at a time"
            )
        channels.append(conformed(scan, channel.data, first))
        aligned |= channel.moved
    return Channels(channels, aligned, warnings)
