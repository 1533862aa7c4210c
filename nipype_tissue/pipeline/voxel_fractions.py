"""A scan's tissue fractions in the voxels of another image, such as a PET scan or a spectroscopy voxel."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from .._progress import step
from ..core.numerics.morphology import dilate
from ..core.registration import POOR_MATCH, Transform, match_quality, register_affine
from ..core.registration.averaging import voxel_means
from ..core.tissues import TISSUES
from ..core.volume import Array, Grid, Volume
from ..errors import InputError
from ..io.files.names import PathName
from ..io.images.series import Series
from ..io.results.contents import ImageContent, bytes_file, table_file
from ..io.transforms.itk import affine_bytes, read_transform

_WIDEST_VOXEL_MM = 1000  # NIfTI-MRS gives a side that is not localised 10 m.
_MARGIN_MM = 5.0
_THINNEST_MM = 20.0
_MOST_VOLUMES = 64
_LEAST_INSIDE = 0.99


@dataclass(frozen=True, eq=False)
class VoxelFractions:
    like: Series
    means: Array
    """(tissue, i, j, k) on its grid."""
    rigid: Transform | None
    """What the alignment found: it takes the image's points to the scan's."""
    warnings: list[str]

    @property
    def values(self) -> dict[str, float] | None:
        """Of an image that has one voxel."""
        if self.means[0].size > 1:
            return None
        return {tissue: round(mean.item(), 4) for tissue, mean in zip(TISSUES, self.means, strict=True)}

    def outputs(self) -> dict[str, Any]:
        maps, values = zip(TISSUES, self.means, strict=True), self.values
        rows = [{"name": name, "fraction": value} for name, value in (values or {}).items()]
        return {
            "out_files": [ImageContent(f"{name}.nii", data, self.like.geometry) for name, data in maps],
            "values": values,
            "table_file": table_file("fractions", rows) if rows else None,
            "transform_file": self.rigid and bytes_file("affine.txt", affine_bytes(self.rigid.affine)),
        }


def read_placement(paths: Sequence[PathName], like: Grid, scan: Grid, inverse: bool) -> Transform | None:
    """From ITK's files that resample the scan onto the image, or if ``inverse``, the image onto the scan."""
    if not paths:
        if inverse:
            raise InputError("--inverse needs a transform to invert; give it with --transform")
        return None
    name = Path(paths[0]).name
    if len(paths) == 1 and (end := re.search(r"_(from|to)-(T1w|anat)_", name)):
        other = re.search(r"_(?:from|to)-(?!T1w|anat)", name)
        if other and inverse != (end[1] == "to"):
            raise InputError(
                f"by its name, {paths[0]} brings images {end[1]} the anatomical scan; "
                + ("leave out --inverse" if inverse else "add --inverse")
            )
    return read_transform(paths, scan, like).inverse() if inverse else read_transform(paths, like, scan)


@step("Averaging the fractions over the voxels")
def average_fractions(
    fractions: Volume, like: Series, transform: Transform | None = None, align_to: Volume | None = None
) -> VoxelFractions:
    """``transform`` takes the image's points to the scan's. Given the scan as ``align_to``, it is refined."""
    grid, name, warnings = like.grid, like.path.name, list(like.warnings)
    if grid.spacing.max() > _WIDEST_VOXEL_MM:
        raise InputError(
            f"{like.path} has a voxel {grid.spacing.max():.0f} mm wide, so it is not localised; "
            "convert it again, with the voxel's size and position"
        )
    rigid = None
    if align_to:
        brain = fractions.with_data(dilate(fractions.data.sum(axis=0) > 0, _MARGIN_MM, fractions.spacing))
        rigid, quality = _align(align_to, brain, like, transform)
        if quality < POOR_MATCH:  # Simulated PET and ASL images reach about 0.5 in place.
            warnings.append(
                f"the alignment of {name} has probably failed (match {quality:.2f}, under {POOR_MATCH}); "
                "lay the fractions over it, and give a --transform if they are out of place"
            )
    elif not transform and re.search(r"(?i)(^|_)(space|tpl)-(MNI|fsaverage|Talairach)", name):
        warnings.append(
            f"by its name, {name} lies in a template's space, and the scan does not; give a --transform"
        )
    means = np.clip(voxel_means(fractions, grid, rigid or transform).data, 0, 1)
    if not means.any():
        raise InputError(
            f"no voxel of {like.path} lies in the scan's brain; check that both are of one person and one "
            "session, or give --align or a --transform"
        )
    if math.prod(grid.shape) == 1 and (inside := float(means.sum())) < _LEAST_INSIDE:
        warnings.append(
            f"{1 - inside:.0%} of the voxel of {name} lies outside the brain mask or in a lesion mask, "
            f"so its fractions sum to {inside:.2f}"
        )
    return VoxelFractions(like, means, rigid, warnings)


def _align(scan: Volume, brain: Volume, like: Series, start: Transform | None) -> tuple[Transform, float]:
    """The better of a refinement of ``start``, or of the headers' placement, and of a search."""
    grid = like.grid
    if min(grid.shape) < 4 or np.min(grid.spacing * grid.shape) < _THINNEST_MM:
        raise InputError(
            f"{like.path} has too few voxels to be aligned; leave out --align, or align an image of the same "
            "session and give its affine.txt as --transform"
        )
    if start and start.field is not None:
        raise InputError("--align finds a rigid transform, and cannot refine a warp; leave out one of them")
    # The later frames of a dynamic PET scan show the most, so a series is sampled to its end.
    volumes = islice(like.volumes(), 0, None, math.ceil(like.length / _MOST_VOLUMES))
    image = Volume(np.ascontiguousarray(np.maximum(sum(volumes), 0), np.float32), grid.affine)
    options: dict[str, Any] = {"metric": "mutual-information", "fixed_mask": brain}
    found = []
    for initial in start.inverse() if start else Transform(scan.grid, grid, np.eye(4)), None:
        try:
            transform = register_affine(scan, image, rigid=True, initial=initial, **options)
            found.append((transform.inverse(), match_quality(scan, image, transform, **options)))
        except InputError as error:
            if not (initial or found):
                raise InputError(f"{like.path} cannot be aligned to the scan: {error}") from None
    return max(found, key=lambda pair: pair[1])
