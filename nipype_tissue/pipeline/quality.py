"""Measure a segmentation: volumes, image quality, and whether both are plausible."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._progress import step
from ..core.checks.quality import (
    bias_range,
    contrast_figures,
    cut_off_sides,
    plausibility_warnings,
    tissue_volumes,
)
from ..core.checks.survey import Survey
from ..core.head.prior import HeadPrior
from ..core.numerics.threads import side_by_side
from ..core.registration import Transform
from ..core.volume import Array, Volume
from ..errors import InputError
from ..io.results.contents import as_stored, json_file, table_file, volume_file
from ..io.tables.text import plain
from ._verdict import Verdict, judge
from .bias import Corrected
from .fractions import Tissues


@dataclass(frozen=True, eq=False)
class TissueImages:
    """What is measured and shown, all on the mask's grid."""

    mask: Volume
    corrected: Sequence[Array]
    bias: Sequence[Array | None]
    maps: dict[str, Array]
    """GM, WM and CSF, then any further classes."""
    lesion: Array | None


def gather_images(mask: Array, corrected: Corrected, tissues: Tissues, lesion: Volume | None) -> TissueImages:
    return TissueImages(
        tissues.like.with_data(mask),
        corrected.images,
        corrected.fields,
        tissues.maps,
        lesion.data if lesion else None,
    )


@dataclass(frozen=True)
class Quality:
    record: dict[str, Any]
    """The volumes, their shares, the fit, what is cut off or unexplained, and each channel's figures."""
    warnings: list[str]
    unexplained: Volume | None = None
    """The region that looks like a tumour or an infarct, on a coarse grid of its own."""

    def outputs(self) -> dict[str, Any]:
        volumes, shares = self.record["volumes_ml"], self.record["shares"]
        rows = [
            {"name": name, "volume_ml": volume, "share": shares[name]} for name, volume in volumes.items()
        ]
        return {
            "volumes_file": table_file("volumes", rows),
            "quality_file": json_file("quality", self.record),
            "quality": self.record,
            "unexplained_file": volume_file("unexplained", self.unexplained) if self.unexplained else None,
        }


@step("Measuring volumes and quality")
def measure_tissues(
    results: TissueImages,
    contrasts: Sequence[str],
    alignment: Transform | None = None,
    prior: HeadPrior | None = None,
    wm_lesions: Array | None = None,
) -> Quality:
    """Sum tissue fractions to volumes, rate the image, and warn of what is implausible for an adult.

    With the template's ``alignment`` and the network's ``prior``, also check how well they explain the scan.
    """
    volumes = tissue_volumes(results.maps, results.mask, results.lesion)
    if not 0 < volumes["total"] < math.inf:
        raise InputError(
            f"The fractions in the brain mask sum to {volumes['total']:g} mL; "
            "give finite maps of the scan that the mask belongs to"
        )
    shares = {name: volume / volumes["total"] for name, volume in volumes.items()}
    channels, findings = side_by_side(
        lambda: [{"contrast": name, **_rate(results, n, wm_lesions)} for n, name in enumerate(contrasts)],
        lambda: (_judge(results, alignment, prior) if alignment and prior else Verdict(), _cut_off(results)),
    )
    verdict, cut_off = findings
    missing, mass = verdict.missing, verdict.mass
    record = {
        "volumes_ml": _rounded(volumes, 3),
        "shares": _rounded(shares, 5),
        "cut_off": cut_off,
        **_rounded({"fit": verdict.fit, "missing_share": missing.share if missing else None}, 4),
        "unexplained": {"volume_ml": round(mass.volume_ml, 1), "side": mass.side} if mass else None,
        "channels": channels,
    }
    cnr = [] if verdict.rates_contrast else [channel["cnr"] for channel in channels]
    warnings = plausibility_warnings(volumes, cut_off, cnr, known_partial=verdict.rates_coverage)
    region = as_stored(mass.region.with_data(mass.region.data.astype(np.float32))) if mass else None
    return Quality(plain(record), verdict.warnings + warnings, region)


def _judge(results: TissueImages, alignment: Transform, prior: HeadPrior) -> Verdict:
    mask = results.mask
    survey = Survey.take(results.corrected, mask, results.maps["CSF"], prior, alignment, results.lesion)
    marked = None if results.lesion is None else mask.with_data(results.lesion)
    return judge(survey, mask.with_data(results.corrected[0]), mask, prior, marked)


def _cut_off(results: TissueImages) -> list[str]:
    planes = zip(results.mask.data, results.maps["GM"], results.maps["WM"], strict=True)
    brain = np.array([inside & (grey + white > 0.5) for inside, grey, white in planes])
    return cut_off_sides(results.mask.with_data(brain))


def _rate(results: TissueImages, channel: int, wm_lesions: Array | None) -> dict[str, Any]:
    healthy = results.mask.data if results.lesion is None else results.mask.data & ~results.lesion
    if wm_lesions is not None:
        healthy = healthy & (wm_lesions < 0.1)
    figures = contrast_figures(results.corrected[channel], list(results.maps.values()), healthy)
    field = results.bias[channel]
    low, high = (None, None) if field is None else bias_range(field, results.mask.data)
    return _rounded({**figures, "bias_low": low, "bias_high": high}, 4)


def _rounded(values: dict[str, Any], decimals: int) -> dict[str, Any]:
    return {
        name: round(value, decimals) if value is not None and math.isfinite(value) else None
        for name, value in values.items()
    }
