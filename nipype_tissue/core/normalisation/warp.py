"""Match a brain's tissues to the template's."""

from dataclasses import dataclass, replace

import numpy as np

from .._filters import gaussian
from ..registration import Transform, register
from ..registration._pyramid import respace
from ..tissues import GM, WM
from ..volume import Volume, bounding_box
from ._inversion import invert_on, limit_strain

_MARGIN_MM = 14.0
_RESOLUTION_MM = 0.85
_TEMPLATE_BLUR_MM = 0.8  # An average of many brains is blurred, and a scan matches it best when it is too.
# The inverse is solved at the scan's own voxels, unless they are smaller or larger than this.
_LATTICE_MM = (0.9, 2.0)


@dataclass(frozen=True, eq=False)
class Normalisation:
    """Two transforms that undo each other, each named for where it brings images."""

    to_template: Transform
    """Its fixed space is the template's."""
    to_scan: Transform
    """Its fixed space is the scan's."""


def tissue_image(fractions: Volume) -> Volume:
    """What a scan of any contrast is matched by: WM at 1, GM at one half, and all else at 0."""
    return fractions.with_data(fractions.data[WM] + np.float32(0.5) * fractions.data[GM])


def normalise(
    fractions: Volume, template: Volume, start: Transform, lesion: Volume | None = None
) -> Normalisation:
    """Find a warp that has no folds, and its inverse.

    Parameters
    ----------
    fractions
        (tissue, i, j, k) of the scan.
    template
        The template's :func:`tissue_image` at 1 mm.
    start
        Its affine takes the scan's points to the template's.
    lesion
        Voxels of the scan's grid that do not count.
    """
    image = tissue_image(fractions)
    box = bounding_box(image.data > 0, int(np.ceil(_MARGIN_MM / image.spacing.min())))
    image = Volume(gaussian(image.data[box], _TEMPLATE_BLUR_MM / image.spacing), image.grid.crop(box).affine)
    healthy = None if lesion is None else image.with_data(lesion.data[box] == 0)
    affine = replace(start, field=None).inverse()
    found = register(template, image, resolution=_RESOLUTION_MM, moving_mask=healthy, initial=affine)
    assert found.field is not None
    to_template = replace(found, moving=fractions.grid, field=limit_strain(found.field))
    return Normalisation(
        to_template, invert_on(to_template, respace(image.grid, image.spacing.clip(*_LATTICE_MM)))
    )
