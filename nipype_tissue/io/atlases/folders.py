"""A folder of atlases: which files belong together, what their labels mean, and all that is wrong."""

import re
from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np

from ...core.numerics.threads import in_pairs
from ...core.tissues import CSF, GM, TISSUES, WM
from ...core.volume import Array
from ...errors import InputError
from ..files.fingerprints import stamp
from ..files.names import PathName, image_stem
from ..images.scans import Scan, read_labels, read_map, read_mask, read_scan
from ..tables.labels import read_label_names, read_label_tissues
from ..tables.text import read_table

Purpose: TypeAlias = Literal["mask", "labels", "tissues"]

_NAME = re.compile(r"(.+?)_(T1w|dseg|(?:desc-brain_)?mask)", re.IGNORECASE)
_BIDS_TISSUES = {label: label for label in range(1, len(TISSUES) + 1)}
_MOST_LABELS = 2**16 - 1


@dataclass(frozen=True)
class Atlas:
    """One labelled scan. It has labels, a mask or both."""

    name: str
    image: Path
    labels: Path | None
    mask: Path | None


@dataclass(frozen=True)
class AtlasFolder:
    """A folder that has passed the check."""

    atlases: tuple[Atlas, ...]
    names: dict[int, str]
    """Each label that some atlas has, and what ``dseg.tsv`` calls it, if anything."""
    tissues: dict[int, int]
    """The BIDS label of each label's tissue, or 0 for none. Empty unless tissues were asked for."""


def read_atlas_folder(folder: PathName, purpose: Purpose = "labels") -> AtlasFolder:
    """Pair ``<id>_T1w`` with ``<id>_dseg`` and ``<id>_mask``, and read every file once to check it.

    Parameters
    ----------
    purpose
        What the atlases must give: a brain ``mask``, ``labels`` of any kind, or ``tissues``.

    Raises
    ------
    InputError
        With a line for each problem in the folder.
    """
    folder = Path(folder).absolute()
    try:
        files = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise InputError(
            f"{folder} cannot be read as a folder of atlases ({error.strerror}); check the path"
        ) from None
    return _read(folder, tuple((path, stamp(path)) for path in files), purpose)


def read_ranking(path: PathName) -> dict[str, str]:
    """Each atlas's status, best first, from the table that RankAtlases writes."""
    return {row["atlas"]: row["status"] for row in read_table(path, ["atlas", "status"])}


@lru_cache(maxsize=8)  # A study builds one workflow per subject.
def _read(folder: Path, stamped: tuple[tuple[Path, str], ...], purpose: Purpose) -> AtlasFolder:
    files = [path for path, _ in stamped]
    atlases, problems = _pair(files)
    if not atlases and not problems:
        raise InputError(
            f"{folder} holds no atlas; it needs <id>_T1w.nii.gz with <id>_dseg.nii.gz, "
            "<id>_mask.nii.gz or both"
        )
    if purpose == "labels" and atlases and not any(atlas.labels for atlas in atlases):
        problems.append("no atlas has labels; add <id>_dseg.nii.gz, or use strip --atlases for masks")

    table = next((path for path in files if path.name.lower() == "dseg.tsv"), None)
    names: dict[int, str] = {}
    tissues = dict(_BIDS_TISSUES) if purpose == "tissues" and not table else {}
    if table and purpose != "mask":
        try:
            names = read_label_names(table)
            tissues = read_label_tissues(table) if purpose == "tissues" else {}
        except InputError as error:
            problems += str(error).splitlines()
    present: set[int] = set()
    for values, faults in in_pairs(
        lambda atlas: _check(atlas, tissues, has_table=table is not None), atlases
    ):
        present.update(values)
        problems += faults

    problems = [problem.replace(f"{folder}/", "") for problem in problems]
    if len(problems) == 1:
        raise InputError(f"in the atlas folder {folder}, {problems[0]}")
    if problems:
        raise InputError(
            "\n  - ".join([f"the atlas folder {folder} has {len(problems)} problems:", *problems])
        )
    return AtlasFolder(tuple(atlases), {label: names.get(label, "") for label in sorted(present)}, tissues)


def _pair(files: list[Path]) -> tuple[list[Atlas], list[str]]:
    found: dict[str, dict[str, Path]] = defaultdict(dict)
    problems = []
    for path in files:
        stem = image_stem(path)
        if stem == path.name or ".hdr" in path.name[len(stem) :].lower():
            continue  # Not an image, or the other half of an .img.
        if not (match := _NAME.fullmatch(stem)):
            continue
        name, role = match[1], match[2].lower().rpartition("_")[2]
        if (first := found[name].setdefault(role, path)) != path:
            problems.append(f"{first.name} and {path.name} are two versions of one image; remove one")
    atlases = []
    for name, parts in found.items():
        if "t1w" not in parts:
            orphans = " and ".join(path.name for path in parts.values())
            problems.append(f"there is no {name}_T1w.nii.gz for {orphans}; add the scan, or correct the name")
            continue
        if len(parts) == 1:
            problems.append(
                f"{parts['t1w'].name} has no {name}_dseg.nii.gz or {name}_mask.nii.gz; add one, or remove it"
            )
        atlases.append(Atlas(name, parts["t1w"], parts.get("dseg"), parts.get("mask")))
    return atlases, problems


def _check(atlas: Atlas, tissues: dict[int, int], *, has_table: bool) -> tuple[list[int], list[str]]:
    """An atlas's label values, and its problems."""
    problems = []
    scan = labels = None
    try:
        scan = read_scan(atlas.image)
    except InputError as error:
        problems.append(str(error))
    try:
        if atlas.mask:
            read_mask(atlas.mask, scan or read_map(atlas.mask))
    except InputError as error:
        problems.append(str(error))
    try:
        labels = read_labels(atlas.labels) if atlas.labels else None
    except InputError as error:
        problems.append(str(error))
    if labels is None:
        return [], problems

    name, values = labels.path.name, _values(labels.data)
    if scan and not labels.grid.matches(scan.grid):
        problems.append(f"{name} is not on the grid of {scan.path.name}; resample the labels to the scan")
        scan = None
    if not values:
        problems.append(f"{name} is empty; give labels above zero")
    elif len(values) > _MOST_LABELS:
        problems.append(f"{name} has {len(values)} different values; give labels, not a scan")
    elif tissues and (unknown := [value for value in values if value not in tissues]):
        shown = ", ".join(map(str, unknown[:5])) + (f" and {len(unknown) - 5} more" if unknown[5:] else "")
        problems.append(
            f"{name} has labels that dseg.tsv lacks ({shown}); add a row for each"
            if has_table
            else f"{name} has labels other than 1 GM, 2 WM and 3 CSF ({shown}); "
            "add a dseg.tsv with the columns index and tissue"
        )
    elif tissues and scan and not _ordered_as_t1w(scan, labels.data, tissues):
        problems.append(
            f"the tissues of {name} are not ordered as in a T1w scan, WM above GM above CSF; "
            + ("correct dseg.tsv" if has_table else "unless they are 1 GM, 2 WM and 3 CSF, add a dseg.tsv")
        )
    return values, problems


def _values(labels: Array) -> list[int]:
    """The labels present, but for 0."""
    flat = labels.ravel()
    # Only the first voxel of each run needs sorting.
    return [int(value) for value in np.unique(np.append(flat[1:][flat[1:] != flat[:-1]], flat[0])) if value]


def _ordered_as_t1w(scan: Scan, labels: Array, tissues: dict[int, int]) -> bool:
    """Catches labels in FAST's order, which would otherwise swap the tissues without a word."""
    intensities, labels = scan.data[::2, ::2, ::2], labels[::2, ::2, ::2]
    levels = []
    for tissue in CSF, GM, WM:
        inside = np.isin(labels, [label for label, mapped in tissues.items() if mapped == tissue + 1])
        levels += [np.median(intensities[inside])] if inside.any() else []
    return levels == sorted(levels)
