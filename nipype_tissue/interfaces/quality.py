"""Measure a segmentation: volumes, image quality, and whether both are plausible."""

import math
from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, traits

from ..core._quality import bias_range, contrast_figures, cut_off_sides, plausibility_warnings, tissue_volumes
from ..errors import InputError
from ..io.tables import write_json, write_tsv
from ._base import Stage, StageOutputSpec
from ._results import Results, ResultsInputSpec, read_results

__all__ = ["MeasureTissues"]


class _MeasureTissuesInputSpec(ResultsInputSpec):
    contrasts = traits.List(traits.Str, ["T1w"], usedefault=True, desc="a name for each channel")


class _MeasureTissuesOutputSpec(StageOutputSpec):
    volumes_file = File(exists=True, desc="TSV of each class's volume in mL and its share of the total")
    quality_file = File(exists=True, desc="JSON of the volumes, and each channel's SNR, CNR, CJV and bias")


class MeasureTissues(Stage):
    """Sum tissue fractions to volumes, rate the image, and warn of what is implausible for an adult."""

    input_spec = _MeasureTissuesInputSpec
    output_spec = _MeasureTissuesOutputSpec

    def _run(self, folder: Path) -> dict[str, Any]:
        contrasts, count = self.inputs.contrasts, len(self.inputs.corrected_files)
        if len(contrasts) != count:
            raise InputError(f"{len(contrasts)} contrasts for {count} corrected_files; give one each")
        results = read_results(self.inputs)
        volumes = tissue_volumes(results.maps, results.mask, results.lesion)
        if not 0 < volumes["total"] < math.inf:
            raise InputError(
                f"The fractions in {self.inputs.mask_file} sum to {volumes['total']:g} mL; "
                "give finite maps of the scan that the mask belongs to"
            )
        shares = {name: volume / volumes["total"] for name, volume in volumes.items()}
        brain = results.mask.data & (results.maps["GM"] + results.maps["WM"] > 0.5)
        cut_off = cut_off_sides(results.mask.with_data(brain))
        channels = [{"contrast": name, **_rate(results, index)} for index, name in enumerate(contrasts)]

        quality = {"volumes_ml": _rounded(volumes, 3), "shares": _rounded(shares, 5)}
        rows = [
            {"name": n, "volume_ml": quality["volumes_ml"][n], "share": quality["shares"][n]} for n in volumes
        ]
        record = {**quality, "cut_off": cut_off, "channels": channels}
        return {
            "volumes_file": str(write_tsv(folder / "volumes.tsv", rows)),
            "quality_file": str(write_json(folder / "quality.json", record)),
            "warnings": plausibility_warnings(volumes, cut_off, [channel["cnr"] for channel in channels]),
        }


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
