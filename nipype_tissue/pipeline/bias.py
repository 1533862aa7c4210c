"""The scans without their bias fields."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..core.segmentation._bias import BiasField
from ..core.volume import Array
from ..io._contents import image_file
from ..io.images import Scan
from .brain import Brain

__all__: list[str] = []


@dataclass(frozen=True, eq=False)
class Corrected:
    """For each channel, over the whole grid of ``like``: image = input / field."""

    like: Scan
    images: list[Array]
    fields: list[Array]

    def outputs(self) -> dict[str, Any]:
        return {
            f"{kind}_files": [image_file(f"{kind}_{n}", data, self.like) for n, data in enumerate(arrays, 1)]
            for kind, arrays in (("corrected", self.images), ("bias", self.fields))
        }


def correct_bias(brain: Brain, fields: Sequence[BiasField]) -> Corrected:
    """Divide each channel, as it was before any denoising, by its field."""
    whole = [field.over_grid() for field in fields]
    images = [image / field for image, field in zip(brain.images.data, whole, strict=True)]
    return Corrected(brain.like, images, whole)
