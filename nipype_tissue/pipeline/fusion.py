"""Fuse registered atlases into a brain mask, a parcellation or tissues."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from .._progress import step
from ..core.fusion import WarpedAtlas, fuse_labels, vote_masks
from ..core.fusion.protocol import follow_atlases, overruled_mixels
from ..core.fusion.tiles import label_shares
from ..core.numerics.threads import map_threads
from ..core.registration import resample
from ..core.tissues import WM
from ..core.volume import Array, Volume
from ..errors import InputError
from ..io.atlases.folders import AtlasFolder
from ..io.images.scans import Scan
from ..io.results.contents import image_file, table_file
from ..methods import Fusion, Method, get_method
from .atlases import AtlasSource, Frame, Ranking, register_atlases
from .fractions import Tissues
from .head import Head
from .strip import BrainMask

_LEAST_OVERLAP = 0.8  # Dice of the atlases' mask and the template's; they differ only by the outer CSF
_NO_EVIDENCE = np.float32(1e-6)
_COLUMNS = ("index", "name", "volume_ml", "confidence")


@dataclass(frozen=True, eq=False)
class FusedTissues:
    """Stacks of GM, WM and CSF over the frame."""

    shares: Volume
    """Their shares of all the votes."""
    priors: Volume
    """Their shares of the votes for a tissue; thirds where there is none."""


@dataclass(frozen=True, eq=False)
class FusedLabels:
    like: Scan
    labels: Array
    confidence: Array
    rows: list[dict[str, Any]]
    warnings: list[str]

    def outputs(self) -> dict[str, Any]:
        return {
            "labels_file": image_file("dseg", self.labels, self.like),
            "confidence_file": image_file("confidence", self.confidence, self.like),
            "volumes_file": table_file("volumes", self.rows, _COLUMNS),
        }


def fuses_tissues(method: Method, folder: AtlasFolder | None, with_priors: bool = False) -> bool:
    """Whether the method has a use for the atlases' labels, and they have some. Refuses what cannot act."""
    usual = get_method(method.name)
    changed = [key for key in Fusion().parameters if getattr(method, key) != getattr(usual, key)]
    if changed and folder is None:
        raise InputError(f"{changed[0]} says how atlases are used; give --atlases too, or leave it out")
    labelled = folder is not None and any(atlas.labels for atlas in folder.atlases)
    if method.atlas == "fused" and not labelled:
        raise InputError(
            f"{method.name} takes its prior from labelled atlases; give --atlases a folder of "
            "<id>_T1w.nii.gz with <id>_dseg.nii.gz"
        )
    if with_priors and method.atlas in ("none", "fused"):
        raise InputError(f"{method.name} would not use the given priors; choose a method such as gpv-hmrf-ap")
    return labelled and (method.atlas == "fused" or method.follow_atlases)


def use_atlases(
    head: Head, mask: BrainMask, atlases: AtlasSource, fusion: Fusion, required: bool = False
) -> tuple[Frame, Ranking, BrainMask]:
    """Register and rank the atlases, and let their masks vote."""
    frame, ranking = register_atlases(head, mask, atlases, fusion)
    return frame, ranking, fuse_masks(mask, ranking.masks, required)


def fuse_masks(before: BrainMask, masks: Iterable[Volume], required: bool = False) -> BrainMask:
    """Replace the template's mask, and no other, by the majority vote of the atlases' masks."""
    if before.source != "template":
        return before
    if (first := next(masks := iter(masks), None)) is None:
        if required:
            raise InputError(
                "no registered atlas has a mask, or labels of the whole brain; add <id>_mask.nii.gz"
            )
        return before
    votes = vote_masks(mask.data for mask in chain([first], masks))
    voted = resample(first.with_data(votes), before.like.grid, interpolation="nearest").data
    if not voted.any():
        raise InputError("the atlases' masks have no voxel in common; check them")
    warnings = []
    if (overlap := 2 * np.sum(voted & before.data) / (voted.sum() + before.data.sum())) < _LEAST_OVERLAP:
        warnings.append(f"the atlases' mask is far from the template's (Dice {overlap:.2f}); check it by eye")
    return BrainMask(voted, before.like, "atlases", warnings)


@step("Fusing the atlases' tissues")
def fuse_tissues(frame: Volume, atlases: Sequence[WarpedAtlas], fusion: Fusion) -> FusedTissues:
    """Label 0 is evidence for no tissue."""
    shares = label_shares(frame, _some(atlases), fusion, (1, 2, 3))
    priors = shares + _NO_EVIDENCE
    priors /= priors.sum(axis=0)
    return FusedTissues(frame.with_data(shares), frame.with_data(priors))


@step("Fusing the atlases' labels")
def fuse_parcellation(
    frame: Volume,
    atlases: Sequence[WarpedAtlas],
    fusion: Fusion,
    like: Scan,
    names: Mapping[int, str],
    lesion: Volume | None,
) -> FusedLabels:
    """The atlases' own labels on the grid of ``like``, and their volumes."""
    fused, voxel_ml = fuse_labels(frame, _some(atlases), fusion), like.grid.voxel_ml
    labelled = fused.labels != 0
    values, places, counts = np.unique(fused.labels[labelled], return_inverse=True, return_counts=True)
    means = np.bincount(places, fused.confidence[labelled]) / counts
    found = dict(zip(values.tolist(), zip(counts * voxel_ml, means, strict=True), strict=True))
    rows: list[tuple[Any, ...]] = [
        (label, names.get(label), *found.get(label, (0.0, None))) for label in sorted({*found, *names} - {0})
    ]
    if lesion:
        rows.append((None, "lesion", lesion.data.sum() * voxel_ml, None))
    labels, confidence = (
        resample(frame.with_data(data), like.grid, interpolation="nearest").data
        for data in (fused.labels, fused.confidence)
    )
    warnings = [] if found else ["no voxel was given a label; check the atlases' labels and the mask"]
    table = [dict(zip(_COLUMNS, row, strict=True)) for row in rows]
    return FusedLabels(like, labels, confidence, table, warnings)


@step("Following the atlases' labels")
def follow_shares(tissues: Tissues, shares: Volume) -> Tissues:
    """Let the atlases decide the labels, and change the fractions no more than that takes."""
    votes = resample(shares, tissues.like.grid, interpolation="nearest").data
    labels, fractions = tissues.labels.copy(), tissues.fractions.copy()
    mixels = None if tissues.mixels is None else tissues.mixels.copy()

    def follow(plane: int) -> None:
        sites = np.flatnonzero(labels[plane])
        measured, voted = (stack[:, plane].reshape(3, -1).take(sites, axis=1) for stack in (fractions, votes))
        chosen, parts = follow_atlases(measured, voted)
        if mixels is not None:
            overruled = chosen != labels[plane].take(sites)
            mixels[plane].put(sites[overruled], overruled_mixels(parts[:, overruled]))
        for image, values in zip((labels, *fractions), (chosen, *parts), strict=True):
            image[plane].put(sites, values)

    map_threads(follow, range(len(labels)))
    lesions = None if tissues.lesions is None else np.minimum(tissues.lesions, fractions[WM])
    return replace(tissues, fractions=fractions, labels=labels, mixels=mixels, lesions=lesions)


def _some(atlases: Sequence[WarpedAtlas]) -> Sequence[WarpedAtlas]:
    if not atlases:
        raise InputError(
            "no atlas with labels could be registered to the scan; check the scan and the atlases"
        )
    return atlases
