"""Images made ready for registration: scaled, shrunk and weighted."""

from dataclasses import dataclass, field
from itertools import product

import numpy as np

from ...errors import InputError
from ..numerics.filters import gaussian
from ..numerics.threads import run_chunks, side_by_side
from ..volume import Array, Grid, Volume
from .resampling import resample
from .transform import Transform

MARGIN_MM = 8.0
"""How much of the air around an unmasked head counts, so that its outline is matched."""

_DEPTH_MM = 12.0

_BLUR = 0.4
"""The Gaussian sigma that goes with a voxel, as a share of its size."""

_SALT_AND_PEPPER = 0.1
"""The mean step between neighbours, as a share of the intensity range, that no tissue reaches."""


@dataclass(frozen=True, eq=False)
class Rescaled(Volume):
    """An image from :func:`rescale`. Hand it to one stage after another, and none prepares it again."""

    _coarser: dict[float, Volume] = field(default_factory=dict, repr=False)

    def at(self, spacing: float) -> Volume:
        """The image with no voxel side much under ``spacing`` mm."""
        if spacing not in self._coarser:
            coarser = shrink(self.at(spacing / 2) if spacing >= 4 else self, spacing)
            # Not this object itself, which would then refer to itself and outlive its use.
            self._coarser[spacing] = coarser.with_data(coarser.data)
        return self._coarser[spacing]


def rescale_pair(fixed: Volume, moving: Volume) -> tuple[Rescaled, Rescaled]:
    """The two images of a registration, rescaled side by side."""
    return side_by_side(lambda: rescale(fixed, "fixed"), lambda: rescale(moving, "moving"))


def rescale(image: Volume, role: str) -> Rescaled:
    """Map intensities to [0, 1], so that neither their unit nor a few extreme voxels matter."""
    if isinstance(image, Rescaled):
        return image
    data = image.data
    if data.ndim != 3:
        raise InputError(f"the {role} image has {data.ndim} axes; give one 3-D volume")
    step = max(1, round((data.size / 1e5) ** (1 / 3)))
    sample = data[::step, ::step, ::step].astype(np.float32)
    sample = sample[np.isfinite(sample)]
    low = np.percentile(sample, 1) if sample.size else 0
    if not (sample > low).any():
        raise InputError(f"the {role} image is blank; give a scan that shows a head or a brain")
    high = np.percentile(sample[sample > low], 99.5)
    scaled = np.empty(data.shape, np.float32)

    def scale(planes: slice) -> None:
        part = np.subtract(data[planes], low, dtype=np.float32, out=scaled[planes])
        part /= np.float32(high - low)
        np.clip(part, 0, 1, out=part)[np.isnan(part)] = 0

    run_chunks(scale, len(data), width=data[0].size)
    return Rescaled(_silence_air(image.with_data(scaled)).data, image.affine)


def _silence_air(image: Volume) -> Volume:
    """Darken the air of a ratio image such as MP2RAGE's, where it is salt-and-pepper noise."""
    data, axis = image.data, int(image.spacing.argmin())
    if min(data.shape) < 16:
        return image
    corners = [data[box] for box in product((slice(None, 8), slice(-8, None)), repeat=3)]
    jumps = sorted(np.abs(np.diff(c, axis=axis)).mean() * (np.median(c) > 0.2) for c in corners)
    noise = np.float32(jumps[-3])
    if noise < _SALT_AND_PEPPER:
        return image
    roughness = np.abs(np.diff(data, axis=axis, append=data.take([-1], axis)))
    roughness = gaussian(roughness, 2.0 / image.spacing) / noise
    return image.with_data(data * np.clip((0.75 - roughness) / 0.3, 0, 1))


def respace(grid: Grid, spacing: float | Array) -> Grid:
    """A grid with the same corner and axes that covers ``grid`` with voxels of another size."""
    ratio = spacing / grid.spacing
    to_parent = np.diag([*ratio, 1])
    to_parent[:3, 3] = (ratio - 1) / 2
    shape = np.maximum(np.ceil(np.array(grid.shape) / ratio - 1e-3), 1)
    return Grid(tuple(int(n) for n in shape), grid.affine @ to_parent)


def reduce_to(image: Volume, grid: Grid, extend: bool = True) -> Volume:
    """Resample onto a grid whose axes run as the image's do, blurring first so that nothing aliases."""
    sigma = _BLUR * np.sqrt(np.maximum((grid.spacing / image.spacing) ** 2 - 1, 0))
    if sigma.max() > 0.2:
        image = image.with_data(gaussian(image.data, sigma))
    return resample(image, grid, extend=extend)


def shrink(image: Volume, spacing: float) -> Volume:
    """The image with no voxel side much under ``spacing`` mm."""
    if image.spacing.min() > 0.8 * spacing:
        return image
    return reduce_to(image, respace(image.grid, np.maximum(image.spacing, spacing)))


def foreground(image: Volume) -> Array:
    """Roughly the voxels of a rescaled image that are not air."""
    data = image.data
    # A threshold that follows the brightness nearby keeps the parts that a bias field leaves dark.
    sigma = 20 / image.spacing
    nearby = gaussian(data * data, sigma) / (gaussian(data, sigma) + np.float32(1e-9))
    return data > np.maximum(0.25 * nearby, 0.1 * data[data > data.mean() / 2].mean())


def surroundings(image: Volume, margin: float) -> Array:
    """The foreground and what lies within about ``margin`` mm of it."""
    return gaussian(foreground(image), 0.7 * margin / image.spacing) > 0.08


def deep_inside(mask: Volume) -> Array:
    """The voxels about 2 cm or more inside a mask, or else its deepest."""
    depth = gaussian(mask.data, _DEPTH_MM / mask.spacing)
    return depth > 0.95 * depth.max()


def weights_on(
    grid: Grid, mask: Volume | None, lesion: Volume | None = None, transform: Transform | None = None
) -> Array:
    """How much each voxel counts, from masks or weights on any grid."""
    weights: Array = np.ones(grid.shape, np.float32)
    if mask is not None:
        weights = np.maximum(resample(mask, grid, transform).data, 0) / np.float32(
            max(float(mask.data.max()), 1e-30)
        )
    if lesion is not None:
        share = resample(shrink(lesion.with_data(lesion.data > 0), grid.spacing.min()), grid).data
        # Blurring spreads a lesion, so the voxels that hold a little of it go too.
        weights *= np.maximum(1 - 30 * share, 0)
    return weights


def overlap_weights(
    grid: Grid,
    transform: Transform,
    fixed_mask: Volume | None,
    moving_mask: Volume | None,
    lesion: Volume | None,
) -> Array:
    """The weights of both images on a grid in fixed space; zero outside the moving field of view."""
    if moving_mask is None:
        whole = respace(transform.moving, transform.moving.spacing * transform.moving.shape)
        moving_mask = Volume(np.ones(whole.shape, np.float32), whole.affine)
    return weights_on(grid, fixed_mask, lesion) * weights_on(grid, moving_mask, transform=transform)


def standardise(image: Volume) -> Array:
    """Local z-scores of a rescaled image's square root. The root tames bright fat."""
    sigma = 2.5 * np.maximum(image.spacing.min() / image.spacing, 0.4)
    detail = np.sqrt(np.maximum(image.data, 0))
    detail -= gaussian(detail, sigma)
    return detail / np.sqrt(gaussian(detail * detail, sigma) + np.float32(0.03**2))
