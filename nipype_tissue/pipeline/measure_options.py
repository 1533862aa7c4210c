"""Which of the optional measures a run makes."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..io._spaces import Space, parse_spaces
from ..io.names import PathName

__all__: list[str] = []


@dataclass(frozen=True)
class MeasureOptions:
    """False if none is asked for."""

    regions: bool
    region_atlas: PathName | None
    thickness: bool
    output_spaces: str | Sequence[str] | None

    def __post_init__(self) -> None:
        parse_spaces(self.output_spaces)

    def __bool__(self) -> bool:
        return self.needs_labels or bool(self.spaces)

    @property
    def spaces(self) -> list[Space]:
        return parse_spaces(self.output_spaces)

    @property
    def needs_labels(self) -> bool:
        return bool(self.regions or self.thickness or self.region_atlas)
