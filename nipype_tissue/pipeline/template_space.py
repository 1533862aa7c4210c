"""The scan and its tissues in the template's space, and the transforms as sMRIPrep stores them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._progress import step
from ..core._normalisation import Normalisation, modulate
from ..core.registration import resample
from ..core.tissues import TISSUES, WM
from ..core.volume import Array, bounding_box
from ..io._contents import Content, ImageContent
from ..io._spaces import FULL_SIZE, Space
from ..io.images import Scan
from ..io.transforms import write_composite

__all__: list[str] = []

_UNLABELLED = len(TISSUES) + 1  # in the mask, as a lesion mask's voxels are


@dataclass(frozen=True, eq=False)
class SpaceImages:
    corrected: Array
    labels: Array
    mask: Array
    fractions: list[Array]
    modulated: list[Array]
    """GM and WM."""


@dataclass(frozen=True, eq=False)
class TemplateSpace:
    like: Scan
    warp: Normalisation
    images: dict[Space, SpaceImages]

    def outputs(self) -> dict[str, Any]:
        def files(field: str) -> dict[str, ImageContent]:
            found = {}
            for space, images in self.images.items():
                value = getattr(images, field)
                maps = zip(TISSUES, value, strict=False) if isinstance(value, list) else [("", value)]
                for tissue, data in maps:
                    key = space.label + (tissue and f"_label-{tissue}")
                    found[key] = ImageContent(f"{key}_{field}.nii", data, space.geometry)
            return found

        forward = partial(write_composite, transform=self.warp.to_template, grid=FULL_SIZE.geometry.grid)
        back = partial(write_composite, transform=self.warp.to_scan, grid=self.like.geometry.grid)
        return {
            "to_template_file": Content("to_template.h5", forward),
            "from_template_file": Content("from_template.h5", back),
            "space_corrected_files": files("corrected"),
            "space_labels_files": files("labels"),
            "space_mask_files": files("mask"),
            "space_fraction_files": files("fractions"),
            "space_modulated_files": files("modulated"),
        }


@step("Resampling to the template")
def to_template_space(
    spaces: Sequence[Space],
    warp: Normalisation,
    corrected: Scan,
    mask: Array,
    labels: Array,
    fractions: Array,
) -> TemplateSpace:
    """Resample at 1 mm. A 2 mm voxel is the mean of eight, so that nothing aliases and volumes are kept."""
    transform, grid = warp.to_template, FULL_SIZE.grid
    around = bounding_box(mask, 1)
    coded = corrected.with_data(labels).crop(around)
    coded = coded.with_data(
        np.where(mask[around] & (coded.data == 0), _UNLABELLED, coded.data).astype(np.uint8)
    )
    sparse = grid.crop((slice(None, None, 4),) * 3)
    brain = resample(coded, sparse, transform, interpolation="nearest").data > 0
    box = tuple(slice(4 * part.start, 4 * part.stop) for part in bounding_box(brain, 2))
    inner = grid.crop(box)
    whole = np.zeros((len(TISSUES) + 2, *grid.shape), np.float32)
    whole[(slice(len(TISSUES), None), *box)] = modulate(
        corrected.with_data(fractions[: WM + 1]), transform, inner
    )
    for tissue, share in enumerate(fractions):
        whole[tissue][box] = resample(corrected.with_data(share), inner, transform).data
    maps = [resample(corrected, grid, transform).data, *whole]

    images = {}
    for space in spaces:
        codes = resample(coded, space.grid, transform, interpolation="label").data
        head, *shares = maps if space.voxel_mm == 1 else map(_halved, maps)
        labelled = codes * (codes != _UNLABELLED)
        images[space] = SpaceImages(head, labelled, codes > 0, shares[: len(TISSUES)], shares[len(TISSUES) :])
    return TemplateSpace(corrected, warp, images)


def _halved(data: Array) -> Array:
    """The coarse grid starts one fine voxel earlier."""
    for axis in range(3):
        fine = np.moveaxis(data, axis, 0)
        data = np.moveaxis(np.concatenate([fine[:1], (fine[1::2] + fine[2::2]) * np.float32(0.5)]), 0, axis)
    return np.ascontiguousarray(data)
