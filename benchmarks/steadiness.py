"""How far the figures move when the same head is scanned, stripped or stored in another way."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nibabel as nb
import numpy as np

from nipype_tissue import segment
from nipype_tissue.core.volume import Array

from ._record import Scores
from ._rescans import mirrored, rescanned, resized, stripped
from ._tables import cell, table
from .measures import NUCLEI

HEADS = ("02", "06", "07", "lowcontrast")
KINDS = ("voxel size", "stripping", "background", "rescans")
_MIRRORED = "mirrored"


def variants(image: Any, brain: Any, kind: str) -> list[Any]:
    """Images of a raw 1 mm head that all have the same true volumes. ``brain`` is non-zero in its brain."""
    if kind == "voxel size":
        return [resized(image, mm) for mm in (0.95, 1.05, 1.149, 1.151, 1.3)]
    if kind == "stripping":
        return [image, *(stripped(image, brain, mm) for mm in (1.5, 2, 4))]
    if kind == "background":
        return [stripped(image, brain, 1.5, level) for level in (0, 0.01)]
    return [rescanned(image, seed) for seed in range(3)]


def volumes(image: Any) -> list[float]:
    found = segment(image, report=False).volumes
    return [found["GM"], found["WM"]]


def widest_range(images: list[Any]) -> float:
    """That of GM or of WM, in per cent."""
    found = np.array([volumes(image) for image in images])
    return float(100 * (np.ptp(found, axis=0) / found.mean(axis=0)).max())


def _asymmetries(image: Any) -> Array:
    rows = segment(image, regions=True, report=False).region_tables["regions"]
    sizes = {row["index"]: row["volume_ml"] for row in rows}
    return np.array([200 * (sizes[a] - sizes[b]) / (sizes[a] + sizes[b]) for a, b in NUCLEI.values()])


def false_asymmetry(image: Any) -> float:
    """The part of the deep structures' left-right difference that stays under mirroring, in per cent."""
    return float(np.abs(_asymmetries(image) + _asymmetries(mirrored(image))).mean() / 2)


def read_head(data: Path, subject: str) -> list[Any]:
    return [nb.load(data / f"freesurfer/sub-{subject}_{name}.nii.gz") for name in ("T1w", "regions")]


def scores(data: Path, work: Path, tool: str) -> Scores:
    found: Scores = {}
    for subject in HEADS:
        image, brain = read_head(data, subject)
        found |= {
            f"steadiness: {subject} {kind}": [widest_range(variants(image, brain, kind))] for kind in KINDS
        }
        found[f"steadiness: {subject} {_MIRRORED}"] = [false_asymmetry(image)]
    return found


def tables(record: Mapping[str, Scores]) -> dict[str, str]:
    kinds = (*KINDS, _MIRRORED)
    rows = [
        [
            f"`sub-{subject}`",
            *(cell(record["ours"], f"steadiness: {subject} {kind}", ".2f") for kind in kinds),
        ]
        for subject in HEADS
    ]
    return {"steadiness": table(["%", *kinds], rows)}
