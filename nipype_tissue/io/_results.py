"""The table of results: for each, the output that holds it, its BIDS name and its sidecar."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from .. import __version__
from ..core.tissues import MIXEL_NAMES, TISSUES
from ._publishing import NamedFile
from ._spaces import TEMPLATE

Run: TypeAlias = Mapping[str, Any]
"""A run's outputs, by the names of its workflow's ports. A file is a path, or a content in memory."""

_SOFTWARE = {"Software": f"nipype-tissue {__version__}"}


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


def made(run: Run, *keys: str, **entries: Any) -> dict[str, Any]:
    """A segmentation's sidecar: the usual entries, then these, then those ``keys`` of the provenance."""
    provenance = run["provenance"]
    usual = {key: provenance[key] for key in ("Method", "Atlases") if key in provenance}
    return {**_SOFTWARE, **usual, **entries, **{key: provenance[key] for key in keys}}


def _numbered(names: Sequence[str]) -> dict[str, str]:
    return {str(number): name for number, name in enumerate(names, 1)}


def _channels(run: Run) -> list[str]:
    """``_T1w``, and ``2_T1w`` for a second channel of that contrast."""
    contrasts = list(run["contrasts"])
    repeats = [contrasts[: n + 1].count(contrast) for n, contrast in enumerate(contrasts)]
    return [f"{n if n > 1 else ''}_{contrast}" for n, contrast in zip(repeats, contrasts, strict=True)]


def _transform_parts(run: Run) -> list[str]:
    return ["warp.nii.gz", "affine.txt"][-len(run["transforms"]) :]


def _in_space(key: str, name: str, entries: Callable[[Run], dict[str, Any]]) -> Result:
    """A row whose port holds a file for each space, or for each space and tissue."""

    def sidecars(run: Run) -> list[dict[str, Any]]:
        sizes = (re.search(r"_res-0?(\d)", space) for space in run[f"space_{key}_files"])
        return [entries(run) | ({"Resolution": f"{size[1]} mm isotropic"} if size else {}) for size in sizes]

    return Result(
        f"space_{key}", f"space_{key}_files", f"space-{{}}_{name}.nii.gz", sidecars, occasional=True
    )


def _corrected(run: Run) -> dict[str, Any]:
    stripped, corrected = run["mask_source"] == "foreground", run["provenance"]["Parameters"]["bias"]
    return made(run, SkullStripped=stripped, BiasCorrected=corrected)


def _why_missing(run: Run) -> dict[str, Any]:
    return made(run, NotMeasured={row["name"]: row["reason"] for row in run["measures"] if "reason" in row})


def _first_contrast(run: Run) -> list[str]:
    return list(run["contrasts"][:1])


_MEASURES = (
    Result(
        "to_template",
        "to_template_file",
        f"from-{{}}_to-{TEMPLATE}_mode-image_xfm.h5",
        items=_first_contrast,
        occasional=True,
    ),
    Result(
        "from_template",
        "from_template_file",
        f"from-{TEMPLATE}_to-{{}}_mode-image_xfm.h5",
        items=_first_contrast,
        occasional=True,
    ),
    _in_space("corrected", "desc-preproc_{contrast}", _corrected),
    _in_space("mask", "desc-brain_mask", lambda run: made(run, Type="Brain")),
    _in_space("labels", "dseg", lambda run: made(run, Labels=_numbered(TISSUES))),
    _in_space("fraction", "probseg", lambda run: made(run, "Values")),
    _in_space(
        "modulated",
        "desc-modulated_probseg",
        lambda run: made(run, Values="native volume per unit of volume"),
    ),
    Result("regions", "region_files", "desc-{}_dseg.nii.gz", made, occasional=True),
    Result("region_names", "region_name_files", "desc-{}_dseg.tsv", occasional=True),
    Result("regions_table", "regions_table_file", "regions.tsv", occasional=True),
    Result("atlas_table", "atlas_table_files", "desc-{}_regions.tsv", occasional=True),
    Result(
        "thickness", "thickness_file", "thickness.nii.gz", lambda run: made(run, Units="mm"), occasional=True
    ),
)
_RANKING = Result("ranking", "ranking_file", "atlases.tsv", occasional=True)

RESULTS = {
    "segment": (
        # First, so that it is drawn while the images are compressed.
        Result("report", "report_file", "report.html", occasional=True),
        Result(
            "corrected",
            "corrected_files",
            "desc-preproc{}.nii.gz",
            _corrected,
            items=_channels,
            occasional=True,
        ),
        Result(
            "fractions",
            "fraction_files",
            "label-{}_probseg.nii.gz",
            lambda run: made(run, "Values"),
            items=lambda run: TISSUES,
        ),
        Result(
            "labels",
            "labels_file",
            "dseg.nii.gz",
            lambda run: made(run, "Parameters", Labels=_numbered(TISSUES)),
        ),
        Result(
            "mask",
            "mask_file",
            "desc-brain_mask.nii.gz",
            lambda run: made(run, Type="Brain", Origin=run["mask_source"]),
        ),
        Result(
            "mixel",
            "mixel_file",
            "desc-mixel_dseg.nii.gz",
            lambda run: made(run, Labels=_numbered(MIXEL_NAMES)),
            occasional=True,
        ),
        # No label entity: sMRIPrep would take the map for a tissue's.
        Result(
            "extras",
            "extra_files",
            "desc-{}_probseg.nii.gz",
            lambda run: made(run, "Values"),
            occasional=True,
        ),
        Result(
            "wm_lesions",
            "wm_lesion_file",
            "desc-lesion_probseg.nii.gz",
            lambda run: made(run, Values="the share of a voxel that is WM lesion; a part of the WM fraction"),
            occasional=True,
        ),
        Result("volumes", "volumes_file", "volumes.tsv"),
        Result("measures", "measures_file", "measures.tsv", _why_missing),
        _RANKING,
        *_MEASURES,
    ),
    "strip": (Result("mask", "mask_file", "desc-brain_mask.nii.gz", lambda run: {"Type": "Brain"}), _RANKING),
    "fuse": (
        Result("labels", "labels_file", "dseg.nii.gz", lambda run: {**_SOFTWARE, **run["provenance"]}),
        Result(
            "confidence",
            "confidence_file",
            "desc-confidence_probseg.nii.gz",
            lambda run: {**_SOFTWARE, "Values": "the winning label's share of the votes"},
        ),
        Result("volumes", "volumes_file", "volumes.tsv"),
        _RANKING,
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
    "evaluate": (Result("scores", "out_file", "scores.json"), Result("table", "table_file", "scores.tsv")),
    "compare": (
        Result("table", "table_file", "comparison.tsv"),
        Result("report", "report_file", "comparison.html"),
    ),
}
"""The results of each command."""

OCCASIONAL_RESULTS = tuple(
    f"{{stem}}_{row.name.format('*', contrast='*')}" for row in RESULTS["segment"] if row.occasional
)
"""Patterns of a segmentation's results that only some methods, channels and options give."""


def name_results(command: str, run: Run, stem: str) -> Iterator[NamedFile]:
    """Each file of a run, with its final name and its sidecar."""
    for row in RESULTS[command]:
        if not (value := run.get(row.port)):
            continue
        if row.items:
            value = dict(zip(row.items(run), value if isinstance(value, list) else [value], strict=True))
        several = isinstance(value, dict)
        files: Any = value if several else {"": value}
        entries = row.sidecar(run) if row.sidecar else None
        sidecars = entries if isinstance(entries, list) else [entries] * len(files)
        for (item, source), sidecar in zip(files.items(), sidecars, strict=True):
            name = row.name.format(item, contrast=next(iter(run.get("contrasts", ())), ""))
            yield NamedFile(row.key, source, f"{stem}_{name}", sidecar, several)
