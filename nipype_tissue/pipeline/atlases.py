"""Bring atlases onto a scan, and rank them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._progress import display, step
from ..core.fusion import WarpedAtlas, align_atlas, frame_target, match_intensities, mutual_information
from ..core.fusion.alignment import atlas_brain
from ..core.numerics.threads import in_pairs
from ..core.registration import POOR_MATCH, resample
from ..core.stripping import align_template
from ..core.volume import Array, Volume
from ..errors import InputError
from ..io.atlases.folders import Atlas, AtlasFolder
from ..io.atlases.template import read_template
from ..io.images.scans import Scan
from ..io.results.contents import as_stored, table_file
from ..methods import Fusion
from .head import Head
from .strip import BrainMask

_SAME_HEAD = 0.95  # match quality; two people reach 0.85


@dataclass(frozen=True, eq=False)
class LoadedAtlas:
    name: str
    head: Head
    labels: Volume | None


@dataclass(frozen=True, eq=False)
class AtlasSource:
    """A folder's atlases are read one at a time, as they are registered."""

    folder: AtlasFolder
    read: Callable[[Atlas], LoadedAtlas]


@dataclass(frozen=True, eq=False)
class Frame:
    image: Volume
    """The box around the brain, in its standard deviations; positive just where labels are wanted."""
    whole_head: bool
    rough: bool
    """Whether the mask is the template's, which the atlases' masks should replace."""


@dataclass(frozen=True, eq=False)
class Warped:
    """One registered atlas. Its maps are volumes, or in a workflow their files."""

    name: str
    quality: float | None
    failed: bool
    information: float | None = None
    image: Any = None
    labels: Any = None
    mask: Any = None
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Ranking:
    rows: list[dict[str, Any]]
    selected: list[Warped]
    """Those that give their labels, best first."""
    masks: list[Any]
    warnings: list[str]

    @property
    def statuses(self) -> dict[str, str]:
        return {row["atlas"]: row["status"] for row in self.rows}

    @property
    def voxels(self) -> list[WarpedAtlas]:
        return [WarpedAtlas(one.image.data, one.labels.data) for one in self.selected]

    def outputs(self) -> dict[str, Any]:
        return {"ranking_file": table_file("atlases", self.rows)}


@step("Registering the atlases")
def register_atlases(
    head: Head, mask: BrainMask, atlases: AtlasSource, fusion: Fusion
) -> tuple[Frame, Ranking]:
    """Frame the scan, register the atlases, and rank them."""
    frame, folder, warped = frame_scan(head, mask.data, mask.source), atlases.folder, []

    def register(atlas: Atlas) -> Warped:
        return register_atlas(
            head, mask.data, frame, atlases.read(atlas), fusion.registration, folder.tissues or None
        )

    display().count(0, len(folder.atlases), "atlases")
    for one in in_pairs(register, folder.atlases):
        warped.append(one)
        display().count(len(warped), len(folder.atlases), "atlases")
    return frame, rank_atlases(warped, fusion.select)


def frame_scan(head: Head, mask: Array, mask_source: str, region: Volume | None = None) -> Frame:
    """Crop a scan to the voxels that atlases are to label: the brain, or its part in ``region``."""
    rough = mask_source == "template"
    image = frame_target(head.scan, mask, rim=rough, excluded=head.lesion.data if head.lesion else None)
    if region:
        image.data[~resample(region, image.grid, interpolation="nearest").data] = 0
    if not image.data.any():
        raise InputError(
            f"the masks leave nothing of the brain in {head.scan.path.name} to label; check them"
        )
    return Frame(as_stored(image), not head.stripped, rough)


def register_atlas(
    head: Head, mask: Array, frame: Frame, atlas: LoadedAtlas, method: str, relabel: Mapping[int, int] | None
) -> Warped:
    """Register one atlas, and warp it onto the frame. With ``relabel`` None, its labels are not wanted.

    Two whole heads are registered as they are. If either is stripped, so is the other.
    """
    scan, moving, labels, given = head.scan, atlas.head.scan, atlas.labels, atlas.head.mask
    warnings = moving.warnings + (given.warnings if given else [])
    brain = given.data if given else None
    if brain is None and labels:
        brain = atlas_brain(labels, np.count_nonzero(mask) * scan.grid.voxel_ml)
    stripped = atlas.head.stripped
    visible = atlas.head.foreground if stripped else _template_brain(moving) if brain is None else brain

    fit = None
    try:
        heads = frame.whole_head and not stripped
        fit = align_atlas(scan, mask, moving, visible, heads=heads, method=method, lesion=head.lesion)
        cause = f"match {fit.quality:.2f}, under {POOR_MATCH}"
    except InputError as error:
        cause = str(error).partition(";")[0]
    if fit is None or fit.failed:
        warnings.append(
            f"atlas {atlas.name} was left out: its registration to {scan.path.name} failed ({cause})"
        )
        return Warped(atlas.name, fit.quality if fit else None, True, warnings=warnings)
    if fit.quality > _SAME_HEAD:
        warnings.append(
            f"atlas {atlas.name} looks like the same head as {scan.path.name}, so the result mostly repeats "
            "that atlas; leave it out to measure accuracy"
        )

    target, maps = frame.image, {}
    image, wanted = match_intensities(fit.warp_image(moving, target.grid).data, target), target.data > 0
    if relabel is not None and labels:
        labels = _relabel(labels, relabel) if relabel else labels
        maps["image"] = target.with_data(image)
        maps["labels"] = resample(labels, target.grid, fit.transform, interpolation="label")
    if frame.rough and brain is not None:
        maps["mask"] = as_stored(fit.warp_mask(moving.with_data(brain), target.grid))
    information = mutual_information(image[wanted], target.data[wanted])
    return Warped(atlas.name, fit.quality, False, information, warnings=warnings, **maps)


def rank_atlases(warped: Sequence[Warped], select: int = 0) -> Ranking:
    """Order the atlases by mutual information with the scan, and select the best, or all for 0."""
    ranked = sorted((one for one in warped if not one.failed), key=lambda one: -(one.information or 0))
    if not ranked:
        raise InputError(
            "no atlas could be registered to the scan; check that it is a T1w scan of a head or a brain, "
            "as they are, and that the voxel sizes are right"
        )
    selected = [one for one in ranked if one.labels][: select or None]
    rows = [
        {
            "rank": None if one.failed else rank,
            "atlas": one.name,
            "mutual_information": one.information,
            "match": one.quality,
            "status": _status(one, one in selected),
        }
        for rank, one in enumerate([*ranked, *(one for one in warped if one.failed)], 1)
    ]
    warnings = [warning for one in warped for warning in one.warnings]
    return Ranking(rows, selected, [one.mask for one in ranked if one.mask], warnings)


def _status(atlas: Warped, selected: bool) -> str:
    if atlas.failed:
        return "failed"
    return "selected" if selected else "mask only" if atlas.mask else "not selected"


def _template_brain(atlas: Scan) -> Array:
    """For a whole head with no mask, whose labels are of some structures only."""
    template = read_template()
    return resample(align_template(atlas, template).warp(template.brain), atlas.grid).data > 0.5


def _relabel(labels: Volume, table: Mapping[int, int]) -> Volume:
    old, new = np.array(sorted({0: 0, **table}.items()), np.int32).T
    if new.min() >= 0 and new.max() < 256:
        new = new.astype(np.uint8)
    # Labels come in runs, and only the first voxel of each needs to be looked up.
    flat = labels.data.ravel()
    starts = np.flatnonzero(np.append(True, flat[1:] != flat[:-1]))
    places = np.minimum(old.searchsorted(flat[starts]), len(old) - 1)
    values = new[places] * (old[places] == flat[starts])
    return labels.with_data(np.repeat(values, np.diff(starts, append=len(flat))).reshape(labels.data.shape))
