"""What the steps before the classification share."""

from dataclasses import dataclass
from functools import cached_property

from ..core import stripping
from ..core.volume import Array
from ..io.images.scans import Scan


@dataclass(frozen=True, eq=False)
class Head:
    """A scan of a head or a stripped brain, with the masks that were given, on its grid."""

    scan: Scan
    mask: Scan | None = None
    lesion: Scan | None = None

    @cached_property
    def stripped(self) -> bool:
        return stripping.is_stripped(self.scan)

    @cached_property
    def foreground(self) -> Array:
        """All but the background: the brain, if the scan is stripped."""
        return stripping.foreground(self.scan)
