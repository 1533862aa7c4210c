"""White-matter lesions: their table, their numbered map, and the scan without them."""

from dataclasses import dataclass
from typing import Any

from .._progress import step
from ..core.head.prior import HeadPrior
from ..core.lesions import LOCATIONS, SMALLEST_MM3
from ..core.lesions.counting import count_lesions
from ..core.lesions.filling import fill_lesions
from ..core.volume import Array, Volume
from ..io.images.scans import Scan
from ..io.results.contents import image_file, table_file
from .notes import Notes, sentence

NOT_SOUGHT = "this method does not look for them"

_COLUMNS = ("index", "volume_ml", "location", "x", "y", "z")
_COUNTED = sentence(
    f"White-matter lesions of at least {SMALLEST_MM3} mm³ were counted by the McDonald criteria's places.",
    "thompson2018",
)


@dataclass(frozen=True, eq=False)
class Lesions:
    like: Scan
    numbers: Array | None
    """None if the method gave no map of lesions."""
    rows: list[dict[str, Any]]

    @property
    def notes(self) -> Notes:
        values: dict[str, float] = {"lesion_count": len(self.rows)}
        for place in LOCATIONS:
            volumes = [row["volume_ml"] for row in self.rows if row["location"] == place]
            values |= {f"{place}_lesion_count": len(volumes), f"{place}_lesions": sum(volumes, 0.0)}
        return Notes(dict.fromkeys(values, NOT_SOUGHT)) if self.numbers is None else Notes(values, [_COUNTED])

    def outputs(self) -> dict[str, Any]:
        if self.numbers is None:
            return {}
        return {
            "lesion_labels_file": image_file("lesions_dseg", self.numbers, self.like),
            "lesion_table_file": table_file("lesions", self.rows, _COLUMNS),
            "lesion_rows": self.rows,
        }


@step("Counting the lesions")
def list_lesions(like: Scan, wm_lesions: Array | None, prior: HeadPrior) -> Lesions:
    """From the share of each voxel that is lesion."""
    if wm_lesions is None:
        return Lesions(like, None, [])
    numbers, lesions = count_lesions(like.with_data(wm_lesions), prior)
    cells = (
        (index, round(one.volume_ml, 4), one.location, *(one.centre.round(1) + 0.0).tolist())
        for index, one in enumerate(lesions, 1)
    )
    return Lesions(like, numbers, [dict(zip(_COLUMNS, row, strict=True)) for row in cells])


@dataclass(frozen=True, eq=False)
class Filled:
    like: Scan
    data: Array

    @property
    def notes(self) -> Notes:
        text = "In a copy of the scan, the lesions were filled with the intensities of nearby white matter."
        return Notes(steps=[sentence(text, "battaglini2012")])

    def outputs(self) -> dict[str, Any]:
        return {"filled_file": image_file("filled", self.data, self.like)}


@step("Filling the lesions")
def fill_scan(scan: Scan, corrected: Volume, white: Volume, wm_lesions: Array) -> Filled:
    """The first scan, with its bias field, and with its lesions painted as normal WM."""
    return Filled(scan, fill_lesions(scan, corrected.data, white.data, wm_lesions))
