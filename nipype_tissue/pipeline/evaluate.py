"""Score labels or fractions against a reference."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from .._progress import step
from ..core.metrics import scores as metrics
from ..core.tissues import MIXEL_NAMES
from ..core.volume import Array
from ..errors import InputError
from ..io.files.names import image_stem
from ..io.images.maps import as_fractions
from ..io.images.scans import Scan
from ..io.results.contents import json_file, table_file
from ..io.tables.text import plain

_MOST_LABELS = 4000
_AVERAGED = ("dice", "jaccard", "hausdorff95_mm", "mean_surface_distance_mm")


@dataclass(frozen=True)
class Scores:
    values: dict[str, Any]
    warnings: list[str]

    def outputs(self) -> dict[str, Any]:
        return {
            "out_file": json_file("scores", self.values),
            "table_file": table_file("scores", self.values.get("labels") or self.values["maps"]),
            "scores": self.values,
        }


def holds_fractions(scan: Scan) -> bool:
    values = np.nan_to_num(scan.data, posinf=0, neginf=0)
    return scan.data.ndim == 4 or bool(values.max() < 1.01 and np.abs(values - np.rint(values)).max() > 0.05)


@step("Scoring the labels")
def score_labels(
    reference: Scan,
    result: Scan,
    *,
    mask: Array | None,
    labelled_only: bool,
    five_class: bool | None,
    distances: bool,
    names: Mapping[int, str],
    image: Scan | None,
) -> Scores:
    """Overlap, surface distances, volumes and confusion. Voxels that do not count are cleared in both."""
    counted = _counted(reference, reference.data != 0, mask, labelled_only)
    for scan in reference, result:
        if np.ptp(scan.data) > _MOST_LABELS and len(np.unique(scan.data)) > _MOST_LABELS:
            raise InputError(f"{scan.path} has over {_MOST_LABELS} values; give a label image, not a scan")
        if counted is not None:
            scan.data[~counted] = 0
    if five_class is None:
        five_class = any("desc-mixel" in scan.path.name for scan in (reference, result))
    scores: dict[str, Any] = {}
    if five_class:
        try:
            scores["five_class"] = metrics.five_class_scores(reference.data, result.data)
        except ValueError as error:
            raise InputError(f"{reference.path} or {result.path.name} has other labels: {error}") from None

    names = names or (dict(enumerate(MIXEL_NAMES, 1)) if five_class else {})
    rows = [
        {"label": row.label, **({"name": names.get(row.label)} if names else {}), **asdict(row)}
        for row in metrics.compare_labels(reference, result, distances=distances)
    ]
    if image:
        errors = metrics.histogram_errors(reference.data, result.data, image.data)
        for row in rows:
            row["histogram_error_percent"] = errors.get(row["label"])
    warnings = []
    if missed := [str(row["label"]) for row in rows if not row["result_ml"]]:
        warnings.append(
            f"{result.path.name} lacks {len(missed)} of the reference's labels ({', '.join(missed[:10])}"
            f"{', ...' * (len(missed) > 10)}); they count as 0 in the mean overlap, and have no distances"
        )
    confusion = asdict(metrics.confusion_matrix(reference.data, result.data))
    mean = {key: _mean([row[key] for row in rows if row["reference_ml"]]) for key in _AVERAGED}
    return Scores(plain({"labels": rows, "mean": mean, **scores, "confusion": confusion}), warnings)


@step("Scoring the fractions")
def score_fractions(
    references: Sequence[Scan], results: Sequence[Scan], *, mask: Array | None, labelled_only: bool
) -> Scores:
    """The RMSE and the volume of each map."""
    true, found = (np.concatenate([_fraction_maps(scan) for scan in side]) for side in (references, results))
    like = references[0]
    if len(true) != len(found):
        raise InputError(
            f"the reference has {len(true)} maps and the result {len(found)}; give as many of each"
        )
    counted = _counted(like, true.max(axis=0) > 0, mask, labelled_only)
    scores = metrics.compare_fractions(like.with_data(true), like.with_data(found), counted)
    rows = [
        {
            "name": name,
            "rmse": scores.map_rmse[i],
            "reference_ml": scores.reference_ml[i],
            "result_ml": scores.result_ml[i],
            "volume_error_percent": scores.volume_error_percent[i],
        }
        for i, name in enumerate(name for scan in results for name in _map_names(scan))
    ]
    return Scores(plain({"maps": rows, "rmse": scores.rmse}), [])


def _counted(like: Scan, labelled: Array, mask: Array | None, labelled_only: bool) -> Array | None:
    """The voxels to which the options restrict the scores, if they do."""
    if not labelled.any():
        raise InputError(f"{like.path} is empty, so there is nothing to score against; check the file")
    if not labelled_only:
        return mask
    return labelled if mask is None else labelled & mask


def _fraction_maps(scan: Scan) -> Array:
    remedy = "compare labels with labels, or fractions from 0 to 1 with fractions"
    return as_fractions(scan.path, scan.data, remedy).reshape(-1, *scan.grid.shape)


def _map_names(scan: Scan) -> list[str]:
    stem = image_stem(scan.path)
    if scan.data.ndim == 4:
        return [f"{stem}[{index}]" for index in range(len(scan.data))]
    entity = re.search(r"(?:^|_)label-([^_]+)", stem)
    return [entity[1] if entity else stem]


def _mean(values: list[float]) -> float | None:
    known = [value for value in values if np.isfinite(value)]
    return sum(known) / len(known) if known else None
