"""The scan and its tissues in the template's space, and the transforms as sMRIPrep stores them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._progress import step
from ..core.morphometry.normalisation import Normalisation, modulate
from ..core.registration import resample
from ..core.tissues import TISSUES, WM
from ..core.volume import Array, Box, Volume, bounding_box
from ..io.atlases.structures import read_template_tissues
from ..io.images.scans import Scan
from ..io.images.spaces import FULL_SIZE, Space, parse_spaces
from ..io.results.contents import Content, ImageContent, Inset
from ..io.transforms.itk import write_composite
from .notes import Notes, sentence

_UNLABELLED = len(TISSUES) + 1  # in the mask, as a lesion mask's voxels are


@dataclass(frozen=True, eq=False)
class SpaceImages:
    corrected: Array
    labels: Array
    mask: Array
    fractions: list[Array | Inset]
    modulated: list[Array | Inset]
    """GM and WM."""
    wm_lesions: Array | Inset | None
    marked: Array | None
    abnormal: Array | None


@dataclass(frozen=True, eq=False)
class TemplateSpace:
    like: Scan
    warp: Normalisation
    agreement: float | None
    images: dict[Space, SpaceImages]

    @property
    def notes(self) -> Notes:
        text = (
            "Tissue maps were resampled to MNI152NLin2009cAsym space, and modulated by the warp's Jacobian."
        )
        warped = [Volume(images.corrected, space.grid.affine) for space, images in self.images.items()]
        section = {"Template": lambda draw: draw.template(warped[0], read_template_tissues(), self.agreement)}
        return Notes(steps=[sentence(text, "good2001")], sections=section if warped else {})

    def outputs(self) -> dict[str, Any]:
        def files(field: str) -> dict[str, ImageContent]:
            found = {}
            for space, images in self.images.items():
                if (value := getattr(images, field)) is None:
                    continue
                maps = zip(TISSUES, value, strict=False) if isinstance(value, list) else [("", value)]
                for tissue, data in maps:
                    key = space.label + (tissue and f"_label-{tissue}")
                    found[key] = ImageContent(f"{key}_{field}.nii", data, space.geometry)
            return found

        forward = partial(write_composite, transform=self.warp.to_template, grid=FULL_SIZE.geometry.grid)
        back = partial(write_composite, transform=self.warp.to_scan, grid=self.like.geometry.grid)
        return {
            "to_template": self.warp.to_template,
            "to_template_file": Content("to_template.h5", forward),
            "from_template_file": Content("from_template.h5", back),
            "space_corrected_files": files("corrected"),
            "space_labels_files": files("labels"),
            "space_mask_files": files("mask"),
            "space_fraction_files": files("fractions"),
            "space_modulated_files": files("modulated"),
            "space_wm_lesion_files": files("wm_lesions"),
            "space_lesion_files": files("marked"),
            "space_abnormal_files": files("abnormal"),
        }


@step("Resampling to the template")
def to_template_space(
    warp: Normalisation,
    agreement: float | None,
    corrected: Scan,
    mask: Array,
    labels: Array,
    fractions: Array,
    wm_lesions: Array | None = None,
    marked: Array | None = None,
    abnormal: Array | None = None,
    *,
    spaces: Sequence[str],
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
    head = resample(corrected, grid, transform).data
    modulated = modulate(corrected.with_data(fractions[: WM + 1]), transform, inner)
    plain = resample(corrected.with_data(fractions), inner, transform).data
    maps = [Inset(share, box, grid.shape) for share in (*plain, *modulated)]

    def warped(share: Array | None, part: Box) -> Inset | None:
        if share is None:
            return None
        if not share.any():
            return Inset.zeros(grid.shape)
        source = corrected.with_data(share).crop(bounding_box(share, 1))
        return Inset(resample(source, grid.crop(part), transform).data, part, grid.shape)

    # A drawn mask may reach out of the brain.
    lesions = warped(wm_lesions, box), warped(marked, np.s_[:, :, :]), warped(abnormal, box)
    images = {}
    for space in parse_spaces(spaces):
        codes = resample(coded, space.grid, transform, interpolation="label").data
        shares, white, *masks = (
            [_on(space, one) for one in maps],
            *(one and _on(space, one) for one in lesions),
        )
        images[space] = SpaceImages(
            np.asarray(_on(space, head)),
            codes * (codes != _UNLABELLED),
            codes > 0,
            shares[: len(TISSUES)],
            shares[len(TISSUES) :],
            white,
            *(None if share is None else np.asarray(share) > 0.5 for share in masks),
        )
    return TemplateSpace(corrected, warp, agreement, images)


def _on(space: Space, data: Array | Inset) -> Array | Inset:
    return data if space.voxel_mm == 1 else _halved(np.asarray(data))


def _halved(data: Array) -> Array:
    """The coarse grid starts one fine voxel earlier."""
    for axis in range(3):
        fine = np.moveaxis(data, axis, 0)
        data = np.moveaxis(np.concatenate([fine[:1], (fine[1::2] + fine[2::2]) * np.float32(0.5)]), 0, axis)
    return np.ascontiguousarray(data)
