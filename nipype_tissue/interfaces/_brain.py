"""The inputs that the classification stages share: channels, a mask and priors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from nipype.interfaces.base import File, InputMultiObject, traits

from ..core.segmentation import Priors
from ..core.volume import Array, Volume
from ..errors import InputError
from ..io.images import Scan, read_map, read_mask, read_scan
from ._base import StageInputSpec

_FEWEST_VOXELS = 100


class BrainInputSpec(StageInputSpec):
    in_files = InputMultiObject(
        File(exists=True), mandatory=True, desc="the channels, on one grid; 0 where one does not reach"
    )
    mask_file = File(exists=True, mandatory=True, desc="the voxels to classify")
    lesion_file = File(exists=True, desc="voxels to leave out")


class PriorsInputSpec(BrainInputSpec):
    prior_files = traits.List(
        File(exists=True), desc="GM, WM and CSF probabilities in the scan's space, on any one grid"
    )


@dataclass(frozen=True)
class Brain:
    like: Scan
    """The first channel, on whose file's grid the results are written."""
    images: Volume
    mask: Array


def read_brain(inputs: Any) -> Brain:
    """The channels as a stack, and the mask less any lesion."""
    scans = [read_scan(path) for path in inputs.in_files]
    like = scans[0]
    mask = read_mask(inputs.mask_file, like).data
    if inputs.lesion_file:
        mask &= ~read_mask(inputs.lesion_file, like, allow_empty=True).data
    if (count := np.count_nonzero(mask)) < _FEWEST_VOXELS:
        raise InputError(
            f"the mask of {like.path.name} leaves only {count} voxels; give a mask of the whole brain"
        )
    for scan in scans:
        if not scan.grid.matches(like.grid):
            raise InputError(
                f"{scan.path} is not on the grid of {like.path.name}; align it with ReadChannels first"
            )
        if np.ptp(scan.data[mask]) == 0:
            raise InputError(
                f"{scan.path.name} is constant inside the mask; give a scan that shows the brain there"
            )
    images = _stack(scans)
    if len(scans) > 1 and np.count_nonzero(images[:, mask].all(axis=0)) < _FEWEST_VOXELS:
        names = " and ".join(scan.path.name for scan in scans)
        raise InputError(f"{names} share almost none of the brain; segment them one at a time")
    return Brain(like, like.with_data(images), mask)


def read_stack(paths: Sequence[str]) -> Volume:
    """Maps that share a grid, as one stack."""
    maps = [read_map(path) for path in paths]
    for other in maps:
        if other.data.ndim != 3 or not other.grid.matches(maps[0].grid):
            raise InputError(
                f"{other.path} is not a 3-D map on the grid of {maps[0].path.name}; resample it to that"
            )
    return maps[0].with_data(_stack(maps))


def read_priors(tissue_files: Sequence[str], nuclei_files: Sequence[str] = ()) -> Priors | None:
    """None if there are no files. Maps in percent or 0 to 255 are scaled to probabilities."""
    if not tissue_files:
        return None
    if len(tissue_files) != 3:
        raise InputError(f"{len(tissue_files)} prior maps were given; give three: GM, WM and CSF")
    tissues = read_stack(tissue_files)
    maps = np.maximum(np.nan_to_num(tissues.data, posinf=0), 0)
    if not maps.any():
        raise InputError(f"{tissue_files[0]} and the other priors are empty; give tissue probabilities")
    if (top := maps.max()) > 1.5:
        maps /= top
    return Priors(tissues.with_data(maps), read_stack(nuclei_files) if nuclei_files else None)


def _stack(volumes: Sequence[Volume]) -> Array:
    return volumes[0].data[None] if len(volumes) == 1 else np.stack([volume.data for volume in volumes])
