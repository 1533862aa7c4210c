"""Measure a segmentation: volumes, image quality, and whether both are plausible."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from .._progress import step
from ..core._quality import bias_range, contrast_figures, cut_off_sides, plausibility_warnings, tissue_volumes
from ..core._threads import side_by_side
from ..core.volume import Array, Volume
from ..errors import InputError
from ..io._contents import json_file, table_file
from ..io.tables import plain

__all__: list[str] = []


@dataclass(frozen=True, eq=False)
class Results:
    """What is measured and shown, all on the mask's grid."""

    mask: Volume
    corrected: Sequence[Array]
    bias: Sequence[Array | None]
    maps: dict[str, Array]
    """GM, WM and CSF, then any further classes."""
    lesion: Array | None


@dataclass(frozen=True)
class Quality:
    record: dict[str, Any]
    """The volumes, their shares, the sides that are cut off, and each channel's figures."""
    warnings: list[str]

    def outputs(self) -> dict[str, Any]:
        volumes, shares = self.record["volumes_ml"], self.record["shares"]
        rows = [
            {"name": name, "volume_ml": volume, "share": shares[name]} for name, volume in volumes.items()
        ]
        return {
            "volumes_file": table_file("volumes", rows),
            "quality_file": json_file("quality", self.record),
            "quality": self.record,
        }


@step("Measuring volumes and quality")
def measure_tissues(results: Results, contrasts: Sequence[str]) -> Quality:
    """Sum tissue fractions to volumes, rate the image, and warn of what is implausible for an adult."""
    channels, sums = side_by_side(
        lambda: [{"contrast": name, **_rate(results, index)} for index, name in enumerate(contrasts)],
        lambda: (tissue_volumes(results.maps, results.mask, results.lesion), _cut_off(results)),
    )
    volumes, cut_off = sums
    if not 0 < volumes["total"] < math.inf:
        raise InputError(
            f"The fractions in the brain mask sum to {volumes['total']:g} mL; "
            "give finite maps of the scan that the mask belongs to"
        )
    shares = {name: volume / volumes["total"] for name, volume in volumes.items()}
    record = {
        "volumes_ml": _rounded(volumes, 3),
        "shares": _rounded(shares, 5),
        "cut_off": cut_off,
        "channels": channels,
    }
    warnings = plausibility_warnings(volumes, cut_off, [channel["cnr"] for channel in channels])
    return Quality(plain(record), warnings)


def _cut_off(results: Results) -> list[str]:
    brain = results.mask.data & (results.maps["GM"] + results.maps["WM"] > 0.5)
    return cut_off_sides(results.mask.with_data(brain))


def _rate(results: Results, channel: int) -> dict[str, Any]:
    healthy = results.mask.data if results.lesion is None else results.mask.data & ~results.lesion
    figures = contrast_figures(results.corrected[channel], list(results.maps.values()), healthy)
    field = results.bias[channel]
    low, high = (None, None) if field is None else bias_range(field, results.mask.data)
    return _rounded({**figures, "bias_low": low, "bias_high": high}, 4)


def _rounded(values: dict[str, Any], decimals: int) -> dict[str, Any]:
    return {
        name: round(value, decimals) if value is not None and math.isfinite(value) else None
        for name, value in values.items()
    }
