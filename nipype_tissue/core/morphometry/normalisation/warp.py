"""Match a brain's tissues to the template's."""

from dataclasses import dataclass, replace

import numpy as np

from ...numerics.filters import gaussian
from ...numerics.threads import side_by_side
from ...registration import Transform, register, resample
from ...registration.pyramid import respace
from ...tissues import GM, WM
from ...volume import Box, Volume, bounding_box
from ._fields import invert_on, limit_strain

_MARGIN_MM = 14.0
# The finest voxels that are matched: this share of the scan's own, within these limits.
_RESOLUTION, _RESOLUTION_MM = 0.85, (0.85, 4.0)
_BLUR_MM = 0.8  # An average of many brains is blurred, and a scan matches it best when it is too.
_BOLDER = 5 / 3  # Narrow sulci and thin blades of WM would otherwise fade in that blur.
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

    def brain() -> tuple[Box, Volume]:
        margin = int(np.ceil(_MARGIN_MM / fractions.spacing.min()))
        box = bounding_box((fractions.data[GM] > 0) | (fractions.data[WM] > 0), margin)
        inside = Volume(fractions.data[(slice(None), *box)], fractions.grid.crop(box).affine)
        return box, _emboldened(tissue_image(inside))

    moving, fixed = side_by_side(brain, lambda: _emboldened(template))
    box, image = moving
    healthy = None if lesion is None else image.with_data(lesion.data[box] == 0)
    affine = replace(start, field=None).inverse()
    resolution = float(np.clip(_RESOLUTION * np.cbrt(image.spacing.prod()), *_RESOLUTION_MM))
    found = register(fixed, image, resolution=resolution, moving_mask=healthy, initial=affine)
    assert found.field is not None
    to_template = replace(found, moving=fractions.grid, field=limit_strain(found.field))
    return Normalisation(
        to_template, invert_on(to_template, respace(image.grid, image.spacing.clip(*_LATTICE_MM)))
    )


def _emboldened(image: Volume) -> Volume:
    """Both images get this, or the template would not be at rest on itself."""
    bold = image.data - np.float32(0.5)
    bold *= np.float32(_BOLDER)
    bold += np.float32(0.5)
    return image.with_data(gaussian(bold.clip(0, 1, out=bold), _BLUR_MM / image.spacing))


def agreement(
    fractions: Volume, template: Volume, to_template: Transform, lesion: Volume | None = None
) -> float:
    """The correlation of the two tissue images, in the template's brain, in view and outside a lesion."""
    sample = template.crop((slice(None, None, 2),) * 3)
    warped = tissue_image(
        resample(fractions.with_data(fractions.data[: WM + 1]), sample.grid, to_template)
    ).data
    extent = respace(fractions.grid, fractions.spacing * fractions.grid.shape)
    in_view = resample(Volume(np.ones(extent.shape), extent.affine), sample.grid, to_template).data > 0
    if lesion is not None:
        in_view &= resample(lesion, sample.grid, to_template).data == 0
    pairs = np.stack([warped, sample.data])[:, in_view & (sample.data > 0)]
    return float(np.corrcoef(pairs)[0, 1]) if pairs.size and np.ptp(pairs, axis=1).all() else 0.0
