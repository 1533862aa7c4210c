"""Each result's output, BIDS name and sidecar. The rows of ``segment`` are in its plan."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from ... import __version__
from ...core.tissues import TISSUES
from .publishing import LESION_CHANGE, NamedFile

Run: TypeAlias = Mapping[str, Any]
"""A run's outputs, by the names of its workflow's ports. A file is a path, or a content in memory."""

_SOFTWARE = {"Software": f"nipype-tissue {__version__}"}

FIVE_TISSUES = ["cortical GM", "subcortical GM", "WM", "CSF", "pathological tissue"]
MODULATED = {
    "Values": "native volume per unit of volume",
    "Description": "The tissue's fraction times the Jacobian determinant of the warp. Despite the suffix "
    "probseg, it is no probability, and exceeds 1 wherever the warp has squeezed the tissue.",
}


@dataclass(frozen=True)
class Result:
    """One row. A run whose ``port`` is missing or empty has no such result."""

    key: str
    """What ``published`` calls it."""
    port: str
    """The output that holds one file, a list of files, or a dictionary of them."""
    name: str
    """What follows the stem. ``{}`` stands for a key of the dictionary, or for one of ``items``, and
    ``{contrast}`` for the first scan's."""
    sidecar: Callable[[Run], Any] | None = None
    """The entries of its JSON file: one dictionary, or a list with one for each file."""
    items: Callable[[Run], Sequence[str]] | None = None
    occasional: bool = False
    """Only some runs give it, so one that an earlier run left gets a warning."""

    @property
    def suffix(self) -> str | None:
        """The last word of its name, unless that varies."""
        word = self.name.rpartition("_")[2].partition(".")[0]
        return None if "{" in word else word


def made(run: Run, *keys: str, **entries: Any) -> dict[str, Any]:
    """A segmentation's sidecar: the usual entries, then these, then those ``keys`` of the provenance."""
    provenance = run["provenance"]
    usual = {key: provenance[key] for key in ("Method", "Atlases") if key in provenance}
    return {**_SOFTWARE, **usual, **entries, **{key: provenance[key] for key in keys}}


def sidecar(*keys: str, **entries: Any) -> Callable[[Run], dict[str, Any]]:
    """:func:`made`, for entries that are the same in every run."""
    return lambda run: made(run, *keys, **entries)


def numbered(names: Sequence[str]) -> dict[str, str]:
    return {str(number): name for number, name in enumerate(names, 1)}


def channel_names(run: Run) -> list[str]:
    """``_T1w``, and ``2_T1w`` for a second channel of that contrast."""
    contrasts = list(run["contrasts"])
    repeats = [contrasts[: n + 1].count(contrast) for n, contrast in enumerate(contrasts)]
    return [f"{n if n > 1 else ''}_{contrast}" for n, contrast in zip(repeats, contrasts, strict=True)]


def _transform_parts(run: Run) -> list[str]:
    return ["warp.nii.gz", "affine.txt"][-len(run["transforms"]) :]


def in_space(key: str, name: str, entries: Callable[[Run], dict[str, Any]]) -> Result:
    """A row whose port holds a file for each space, or for each space and tissue."""

    def sidecars(run: Run) -> list[dict[str, Any]]:
        sizes = (re.search(r"_res-0?(\d)", space) for space in run[f"space_{key}_files"])
        return [entries(run) | ({"Resolution": f"{size[1]} mm isotropic"} if size else {}) for size in sizes]

    return Result(
        f"space_{key}", f"space_{key}_files", f"space-{{}}_{name}.nii.gz", sidecars, occasional=True
    )


def corrected_sidecar(run: Run) -> dict[str, Any]:
    stripped, corrected = run["mask_source"] == "foreground", run["provenance"]["Parameters"]["bias"]
    return made(run, SkullStripped=stripped, BiasCorrected=corrected)


def region_sidecars(run: Run) -> list[dict[str, Any]]:
    """With their own ``Labels``, since BIDS would have them inherit the tissues'."""
    tables = (run["region_tables"][name] for name in run["region_files"])
    return [made(run, Labels={str(row["index"]): row["name"] for row in rows}) for rows in tables]


def lesion_sidecar(run: Run) -> dict[str, Any]:
    """Likewise."""
    rows = run.get("lesion_rows", ())
    return made(run, Labels={str(row["index"]): f"{row['location']} lesion {row['index']}" for row in rows})


def why_missing(run: Run) -> dict[str, Any]:
    return made(run, NotMeasured={row["name"]: row["reason"] for row in run["measures"] if "reason" in row})


def first_contrast(run: Run) -> list[str]:
    return list(run["contrasts"][:1])


_LOCAL_CHANGE = {**_SOFTWARE, "Units": "%", "Values": "local change of volume since the visit before"}

RANKING = Result("ranking", "ranking_file", "atlases.tsv", occasional=True)

RESULTS = {
    "strip": (Result("mask", "mask_file", "desc-brain_mask.nii.gz", lambda run: {"Type": "Brain"}), RANKING),
    "fuse": (
        Result("labels", "labels_file", "dseg.nii.gz", lambda run: {**_SOFTWARE, **run["provenance"]}),
        Result(
            "confidence",
            "confidence_file",
            "desc-confidence_probseg.nii.gz",
            lambda run: {**_SOFTWARE, "Values": "the winning label's share of the votes"},
        ),
        Result("volumes", "volumes_file", "volumes.tsv"),
        RANKING,
    ),
    "register": (
        Result("transforms", "transforms", "{}", items=_transform_parts),
        Result("inverse_transforms", "inverse_transforms", "inverse_{}", items=_transform_parts),
        Result(
            "warped",
            "warped_file",
            "warped.nii.gz",
            lambda run: {"MatchQuality": round(run["quality"], 3), **run["provenance"]},
        ),
        Result("jacobian", "jacobian_file", "jacobian.nii.gz"),
        Result("labels", "labels_file", "dseg.nii.gz"),
    ),
    "fractions": (
        Result(
            "fractions",
            "out_files",
            "label-{}_probseg.nii.gz",
            lambda run: {**_SOFTWARE, **run["provenance"]},
            items=lambda run: TISSUES,
        ),
        Result("table", "table_file", "fractions.tsv"),
        Result("transform", "transform_file", "affine.txt"),
    ),
    "longitudinal": (
        Result("table", "table_file", "change.tsv", lambda run: run["sidecar"]),
        Result("report", "report_file", "desc-change_report.html"),
    ),
    # What that command gives for each later visit.
    "interval": (
        Result("changes", "change_file", "desc-volume_change.nii.gz", lambda run: _LOCAL_CHANGE),
        Result(
            "space_changes",
            "space_change_files",
            "space-{}_desc-volume_change.nii.gz",
            lambda run: _LOCAL_CHANGE,
        ),
        Result(
            "lesion_changes",
            "lesion_change_file",
            f"{LESION_CHANGE}.nii.gz",
            lambda run: {**_SOFTWARE, "Labels": numbered(("new", "enlarged", "shrunk"))},
        ),
    ),
    "evaluate": (Result("scores", "out_file", "scores.json"), Result("table", "table_file", "scores.tsv")),
    "compare": (
        Result("table", "table_file", "comparison.tsv"),
        Result("report", "report_file", "comparison.html"),
    ),
}
"""The results of each other command."""


def name_results(rows: Sequence[Result], run: Run, stem: str) -> Iterator[NamedFile]:
    """Each file of a run, with its final name and its sidecar."""
    for row in rows:
        if not (value := run.get(row.port)):
            continue
        if row.items:
            value = dict(zip(row.items(run), value if isinstance(value, list) else [value], strict=True))
        several = isinstance(value, dict)
        files: Any = value if several else {"": value}
        entries = row.sidecar(run) if row.sidecar else None
        sidecars = entries if isinstance(entries, list) else [entries] * len(files)
        for (item, source), own in zip(files.items(), sidecars, strict=True):
            name = row.name.format(item, contrast=next(iter(run.get("contrasts", ())), ""))
            yield NamedFile(row.key, source, f"{stem}_{name}", own, several)
