"""``nipype_tissue.evaluate``."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..io.files.names import PathName, image_stem
from ..io.images.scans import Scan, read_labels, read_map, read_mask, read_scan
from ..io.tables.labels import read_label_names
from ..pipeline.evaluate import Scores, holds_fractions, score_fractions, score_labels
from . import inputs
from ._run import Results, Running, gather_warnings
from .inputs import Image


class Evaluation(Results):
    """What :func:`evaluate` found. ``evaluation["mean"]`` is short for ``evaluation.scores["mean"]``."""

    _command = "evaluate"

    @property
    def scores(self) -> dict[str, Any]:
        """What ``nipype-tissue evaluate --json`` prints."""
        return deepcopy(self._outputs["scores"])

    def __getitem__(self, key: str) -> Any:
        return self.scores[key]


def evaluate(
    reference: Image | Sequence[Image],
    result: Image | Sequence[Image],
    *,
    mask: Image | None = None,
    labelled_only: bool = False,
    five_class: bool | None = None,
    image: Image | None = None,
    names: PathName | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> Evaluation:
    """Score labels or fractions against a reference, as ``nipype-tissue evaluate`` does.

    Parameters
    ----------
    reference, result
        Nibabel images or paths on one grid: a label image each, or fraction maps in the same order.
    mask, labelled_only
        Count only the voxels in this mask, and only those that the reference labels.
    five_class
        The labels are the five classes of ``desc-mixel``. By default, if either name says so.
    image
        The scan, to compare each label's histogram with the reference's.
    names
        A ``dseg.tsv`` that names the labels.
    threads, progress
        As for :func:`segment`.
    """
    references = inputs.sources(reference, "reference", allow_stack=True)
    results, running = inputs.sources(result, "result", allow_stack=True), Running(threads, progress)
    region, scan = inputs.optional_source(mask, "mask"), inputs.optional_source(image, "image")
    with running():
        scores = score_files(
            references,
            results,
            mask=region,
            labelled_only=labelled_only,
            five_class=five_class,
            image=scan,
            names=names,
        )
        warnings = gather_warnings([scores])
    protected = [*references, *results, region, scan, names and Path(names).absolute()]
    return Evaluation(scores.outputs(), warnings, image_stem(results[0]), protected, running)


def score_files(
    references: Sequence[PathName],
    results: Sequence[PathName],
    *,
    mask: PathName | None = None,
    labelled_only: bool = False,
    five_class: bool | None = None,
    distances: bool = True,
    image: PathName | None = None,
    names: PathName | None = None,
) -> Scores:
    """One pair of 3-D images of whole numbers is scored as labels, and anything else as fractions."""
    maps, warnings = [read_map(path) for path in (*references, *results)], []
    like, sides = maps[0], (maps[: len(references)], maps[len(references) :])

    def accept(scan: Scan) -> Scan:
        if not scan.grid.matches(like.grid):
            raise InputError(
                f"{scan.path} is not on the grid of {like.path.name}; resample it onto that grid first"
            )
        warnings.extend(scan.warnings)
        return scan

    for scan in maps:
        accept(scan)
    counted = None
    if mask:
        labelled = np.concatenate([scan.data.reshape(-1, *like.grid.shape) != 0 for scan in sides[0]]).any(
            axis=0
        )
        counted = accept(read_mask(mask, replace(like, data=labelled))).data
    if len(maps) > 2 or any(map(holds_fractions, maps)):
        scores = score_fractions(*sides, mask=counted, labelled_only=labelled_only)
    else:
        if not (named := read_label_names(Path(names)) if names else {}) and names:
            raise InputError(f"{names} names no label; give it the columns index and name")
        scores = score_labels(
            read_labels(references[0]),
            read_labels(results[0]),
            mask=counted,
            labelled_only=labelled_only,
            five_class=five_class,
            distances=distances,
            names=named,
            image=accept(read_scan(image)) if image else None,
        )
    return Scores(scores.values, warnings + scores.warnings)
