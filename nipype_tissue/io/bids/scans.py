"""A study, and each scan of it that is to be segmented."""

from dataclasses import dataclass, field
from pathlib import Path

from ..files.names import output_stem


@dataclass(frozen=True)
class StudyScan:
    """One scan to segment, and the files that go with it."""

    files: tuple[Path, ...]
    """The scan, then any further channels."""
    contrasts: tuple[str, ...] = ("T1w",)
    lesion_file: Path | None = None
    notes: tuple[str, ...] = ()
    """Doubts about the choice of the other files."""

    @property
    def stem(self) -> str:
        """What its results' names start with: every entity of the first file."""
        return output_stem(self.files[0])

    @property
    def sources(self) -> tuple[Path, ...]:
        """Every file that is read."""
        return (*self.files, self.lesion_file) if self.lesion_file else self.files


@dataclass(frozen=True)
class Study:
    """What was found in a BIDS folder."""

    root: Path
    scans: list[StudyScan] = field(default_factory=list)
    problems: dict[str, str] = field(default_factory=dict)
    """Why a subject, a session that was asked for, or a scan is not among ``scans``."""
    unused: dict[str, str] = field(default_factory=dict)
    """Why any other file or folder that looks like an input is passed over, by its path below ``root``."""
