"""Score labels or fractions against a reference."""

import re
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, InputMultiObject, traits

from ..core import metrics
from ..core.tissues import MIXEL_NAMES
from ..core.volume import Array
from ..errors import InputError
from ..io._label_tables import read_label_names
from ..io._maps import as_fractions
from ..io.images import Scan, read_labels, read_map, read_mask, read_scan
from ..io.names import image_stem
from ..io.tables import plain, write_json, write_tsv
from ._base import Stage, StageInputSpec, StageOutputSpec

__all__ = ["Evaluate"]

_MOST_LABELS = 4000
_AVERAGED = ("dice", "jaccard", "hausdorff95_mm", "mean_surface_distance_mm")


class _EvaluateInputSpec(StageInputSpec):
    reference_files = InputMultiObject(
        File(exists=True), mandatory=True, desc="a label image, or fraction maps (3-D files or a 4-D one)"
    )
    result_files = InputMultiObject(
        File(exists=True),
        mandatory=True,
        desc="what is scored: the same kind, in the same order, on that grid",
    )
    mask_file = File(exists=True, desc="count only the voxels in this mask")
    labelled_only = traits.Bool(
        False, usedefault=True, desc="count only the voxels that the reference labels"
    )
    five_class = traits.Bool(
        desc="labels are 1 CSF, 2 CSF/GM, 3 GM, 4 GM/WM, 5 WM: add PerGood and its kin "
        "(default: if either name has desc-mixel)"
    )
    distances = traits.Bool(True, usedefault=True, desc="measure surface distances")
    image_file = File(exists=True, desc="the scan, to compare each label's histogram with the reference's")
    names_file = File(exists=True, desc="a dseg.tsv, with the columns index and name")


class _EvaluateOutputSpec(StageOutputSpec):
    out_file = File(exists=True, desc="the scores, as JSON")
    table_file = File(exists=True, desc="one row per label or map, as TSV")
    scores = traits.Dict(traits.Str, desc="the content of out_file")


class Evaluate(Stage):
    """Overlap, surface distances, volumes and confusion of labels; RMSE and volumes of fractions.

    One pair of 3-D images of whole numbers is taken as labels, and anything else as fractions.
    """

    input_spec = _EvaluateInputSpec
    output_spec = _EvaluateOutputSpec

    def _run(self, folder: Path) -> dict[str, Any]:
        self._warnings: list[str] = []
        references = [read_map(path) for path in self.inputs.reference_files]
        results = [read_map(path) for path in self.inputs.result_files]
        for scan in references + results:
            self._accept(scan, references[0])
        if len(references + results) == 2 and not any(map(_holds_fractions, references + results)):
            scores = self._score_labels(read_labels(references[0].path), read_labels(results[0].path))
        else:
            scores = self._score_fractions(references, results)
        return {
            "out_file": str(write_json(folder / "scores.json", scores)),
            "table_file": str(write_tsv(folder / "scores.tsv", scores.get("labels") or scores["maps"])),
            "scores": plain(scores),
            "warnings": self._warnings,
        }

    def _accept(self, scan: Scan, reference: Scan) -> Scan:
        if not scan.grid.matches(reference.grid):
            raise InputError(
                f"{scan.path} is not on the grid of {reference.path.name}; resample it onto that grid first"
            )
        self._warnings += scan.warnings
        return scan

    def _counted(self, like: Scan, labelled: Array) -> Array | None:
        """The voxels to which the options restrict the scores, if they do."""
        if not labelled.any():
            raise InputError(f"{like.path} is empty, so there is nothing to score against; check the file")
        counted = labelled if self.inputs.labelled_only else None
        if self.inputs.mask_file:
            mask = self._accept(read_mask(self.inputs.mask_file, replace(like, data=labelled)), like).data
            counted = mask if counted is None else counted & mask
        return counted

    def _score_labels(self, reference: Scan, result: Scan) -> dict[str, Any]:
        counted = self._counted(reference, reference.data != 0)
        for scan in reference, result:
            if np.ptp(scan.data) > _MOST_LABELS and len(np.unique(scan.data)) > _MOST_LABELS:
                raise InputError(
                    f"{scan.path} has over {_MOST_LABELS} values; give a label image, not a scan"
                )
            if counted is not None:
                scan.data[~counted] = 0
        five_class = self.inputs.five_class
        if not isinstance(five_class, bool):
            five_class = any("desc-mixel" in scan.path.name for scan in (reference, result))
        scores: dict[str, Any] = {}
        if five_class:
            try:
                scores["five_class"] = metrics.five_class_scores(reference.data, result.data)
            except ValueError as error:
                raise InputError(
                    f"{reference.path} or {result.path.name} has other labels: {error}"
                ) from None

        names = self._names() or (dict(enumerate(MIXEL_NAMES, 1)) if five_class else {})
        rows = [
            {"label": row.label, **({"name": names.get(row.label)} if names else {}), **asdict(row)}
            for row in metrics.compare_labels(reference, result, distances=self.inputs.distances)
        ]
        if self.inputs.image_file:
            image = self._accept(read_scan(self.inputs.image_file), reference)
            errors = metrics.histogram_errors(reference.data, result.data, image.data)
            for row in rows:
                row["histogram_error_percent"] = errors.get(row["label"])
        if missed := [str(row["label"]) for row in rows if not row["result_ml"]]:
            self._warnings.append(
                f"{result.path.name} lacks {len(missed)} of the reference's labels ({', '.join(missed[:10])}"
                f"{', ...' * (len(missed) > 10)}); they count as 0 in the mean overlap, and have no distances"
            )
        confusion = asdict(metrics.confusion_matrix(reference.data, result.data))
        mean = {key: _mean([row[key] for row in rows if row["reference_ml"]]) for key in _AVERAGED}
        return {"labels": rows, "mean": mean, **scores, "confusion": confusion}

    def _names(self) -> dict[int, str]:
        if not self.inputs.names_file:
            return {}
        if not (names := read_label_names(Path(self.inputs.names_file))):
            raise InputError(f"{self.inputs.names_file} names no label; give it the columns index and name")
        return names

    def _score_fractions(self, references: list[Scan], results: list[Scan]) -> dict[str, Any]:
        true, found = (
            np.concatenate([_fraction_maps(scan) for scan in side]) for side in (references, results)
        )
        like = references[0]
        if len(true) != len(found):
            raise InputError(
                f"the reference has {len(true)} maps and the result {len(found)}; give as many of each"
            )
        counted = self._counted(like, true.max(axis=0) > 0)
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
        return {"maps": rows, "rmse": scores.rmse}


def _holds_fractions(scan: Scan) -> bool:
    values = np.nan_to_num(scan.data, posinf=0, neginf=0)
    return scan.data.ndim == 4 or bool(values.max() < 1.01 and np.abs(values - np.rint(values)).max() > 0.05)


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
