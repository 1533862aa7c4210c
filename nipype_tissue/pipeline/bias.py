"""The scans without their bias fields."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from ..core.segmentation.bias import BiasField
from ..core.volume import Array
from ..io.images.scans import Scan
from ..io.results.contents import image_file
from .brain import Brain


@dataclass(frozen=True, eq=False)
class Corrected:
    """For each channel, over the whole grid: image = input / field, where the input is not denoised.

    The arrays are made when they are first used, by which time the larger ones of the fit have gone.
    """

    brain: Brain
    estimates: Sequence[BiasField]

    @cached_property
    def fields(self) -> list[Array]:
        return [field.over_grid() for field in self.estimates]

    @cached_property
    def images(self) -> list[Array]:
        return [image / field for image, field in zip(self.brain.images.data, self.fields, strict=True)]

    @property
    def first(self) -> Scan:
        return replace(self.brain.like, data=self.images[0])

    def outputs(self) -> dict[str, Any]:
        return {
            f"{kind}_files": [
                image_file(f"{kind}_{n}", data, self.brain.like) for n, data in enumerate(arrays, 1)
            ]
            for kind, arrays in (("corrected", self.images), ("bias", self.fields))
        }
