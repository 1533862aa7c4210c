"""The mask of tumours, infarcts and resections."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._progress import step
from ..core.head.classes import Matter
from ..core.head.prior import HeadPrior
from ..core.registration import Transform
from ..core.volume import Array
from ..io.images.scans import Scan
from ..io.results.contents import image_file
from .head import Head
from .notes import Notes, sentence

_FOUND = sentence("The network marked a region as unlike normal brain.")


@dataclass(frozen=True, eq=False)
class Abnormal:
    like: Scan
    region: Array
    """Boolean, and empty in most heads."""
    to_template: Array

    @cached_property
    def notes(self) -> Notes:
        volume = np.count_nonzero(self.region) * self.like.grid.voxel_ml
        if not volume:
            return Notes({"abnormal": 0.0})
        # Here, so that a head without a mass loads none of them.
        from ..core.lesions.touched import touched_regions
        from ..io.atlases.structures import read_structure_atlas
        from ..reports.measures import MeasureFigures

        touched = touched_regions(self.like.with_data(self.region), read_structure_atlas(), self.to_template)
        section = MeasureFigures.section("abnormal.html", volume=volume, touched=touched)
        return Notes({"abnormal": volume}, [_FOUND], {"Abnormal": section})

    def outputs(self) -> dict[str, Any]:
        return {"abnormal_file": image_file("abnormal_mask", self.region, self.like)}


@step("Outlining what is abnormal")
def find_abnormal(head: Head, prior: HeadPrior, pose: Transform) -> Abnormal:
    """What the network takes for a mass. Of a masked or stripped scan, only what lies in that brain."""
    grid = head.scan.grid
    region = np.zeros(grid.shape, bool)
    if prior.matter.data[Matter.MASS].any():
        box = prior.box_on(grid)
        region[box] = prior.share(grid.crop(box), Matter.MASS) > 0.5
        if head.mask or head.stripped:
            region &= head.mask.data if head.mask else head.foreground
    return Abnormal(head.scan, region, pose.affine)


def mark_abnormal(head: Head, region: Array) -> Head:
    """The head with that region as its lesion mask, unless it has one."""
    return head if head.lesion else replace(head, lesion=replace(head.scan, data=region, warnings=[]))


def either(first: Array | None, second: Array | None) -> Array | None:
    """The union of two masks; None if there is nothing in it."""
    masks = [mask for mask in (first, second) if mask is not None and mask.any()]
    return np.logical_or.reduce(masks) if masks else None
