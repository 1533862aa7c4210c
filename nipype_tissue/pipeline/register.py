"""Register two scans, and carry images and labels through a transform."""

from dataclasses import dataclass
from typing import Any

from .._progress import step
from ..core.numerics.morphology import dilate
from ..core.registration import POOR_MATCH, Transform, match_quality, register, register_affine, resample
from ..core.registration.pyramid import rescale_pair
from ..core.registration.resampling import Interpolation
from ..core.volume import Array, Volume
from ..errors import InputError
from ..io.images.scans import Scan
from ..io.results.contents import ImageContent, image_file
from .head import Head


@dataclass(frozen=True, eq=False)
class Match:
    fixed: Scan
    moving: Scan
    transform: Transform
    quality: float
    warnings: list[str]

    @property
    def failed(self) -> bool:
        return self.quality < POOR_MATCH

    def warped(self) -> Array:
        """The moving scan on the fixed grid."""
        return resample(self.moving, self.fixed.grid, self.transform).data

    def jacobian(self) -> Array:
        """Moving volume per unit of fixed volume, on the fixed grid."""
        return resample(self.transform.jacobian(), self.fixed.grid, extend=True).data


@dataclass(frozen=True, eq=False)
class Carried:
    file: ImageContent
    warnings: list[str]


@step("Registering the scans")
def register_scans(
    fixed_head: Head,
    moving_head: Head,
    *,
    method: Any,
    metric: Any,
    resolution: float | None,
    stiffness: float,
    mask_margin: float = 10.0,
    initial: Transform | None = None,
) -> Match:
    """Match the voxels within ``mask_margin`` mm of each head's mask, but for the fixed head's lesion."""

    def grown(mask: Scan | None) -> Volume | None:
        return mask.with_data(dilate(mask.data, mask_margin, mask.spacing)) if mask else None

    fixed, moving = fixed_head.scan, moving_head.scan
    given = fixed, moving, fixed_head.mask, moving_head.mask, fixed_head.lesion
    warnings = [warning for image in given if image for warning in image.warnings]
    masks: dict[str, Any] = {
        "fixed_mask": grown(fixed_head.mask),
        "moving_mask": grown(moving_head.mask),
        "lesion_mask": fixed_head.lesion,
    }
    try:
        pair = rescale_pair(fixed, moving)  # Once, for every stage.
        if method in ("rigid", "affine"):
            options: dict[str, Any] = {"resolution": resolution or 2.0, "initial": initial, **masks}
            transform = register_affine(*pair, rigid=method == "rigid", metric=metric, **options)
        else:
            transform = register(
                *pair,
                method=method,
                resolution=resolution or min(max(float(fixed.spacing.min()), 1.0), 2.0),
                stiffness=stiffness,
                initial=initial or register_affine(*pair, metric=metric, **masks),
                **masks,
            )
    except InputError as error:
        raise InputError(f"{moving.path} cannot be registered to {fixed.path}: {error}") from None
    quality = match_quality(*pair, transform, metric=metric, **masks)
    if quality < POOR_MATCH:
        warnings.append(
            f"the registration of {moving.path.name} to {fixed.path.name} has probably failed (match "
            f"{quality:.2f}, under {POOR_MATCH}); check that both show a brain in the same contrast, "
            "and that both or neither are stripped"
        )
    return Match(fixed, moving, transform, quality, warnings)


def carry(image: Scan, reference: Scan, transform: Transform, interpolation: Interpolation) -> Carried:
    """An image, a stack or labels on the reference's grid."""
    result = resample(image, reference.grid, transform, interpolation=interpolation).data
    warnings = image.warnings + reference.warnings
    if image.data.any() and not result.any():
        warnings.append(
            f"nothing of {image.path.name} falls on the grid of {reference.path.name}; "
            "check that the transforms belong to these images"
        )
    return Carried(image_file("resampled", result, reference), warnings)
