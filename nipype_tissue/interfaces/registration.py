"""Register two scans, and carry images and labels through a transform."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, InputMultiObject, traits

from ..core._morphology import dilate
from ..core._threads import map_threads, side_by_side
from ..core.registration import POOR_MATCH, Transform, match_quality, register, register_affine, resample
from ..core.volume import Volume
from ..errors import InputError
from ..io.images import Scan, read_labels, read_map, read_mask, read_scan, write_image
from ..io.transforms import read_transform, write_transform
from ..methods import REGISTRATION_METHODS
from ._base import Stage, StageInputSpec, StageOutputSpec

__all__ = ["ApplyTransforms", "Register"]

_LINEAR_METHODS = ("rigid", "affine")


class _RegisterInputSpec(StageInputSpec):
    fixed_file = File(exists=True, mandatory=True, desc="the scan that stays")
    moving_file = File(exists=True, mandatory=True, desc="the scan that is brought onto it")
    method = traits.Enum(
        *REGISTRATION_METHODS,
        usedefault=True,
        desc="the warp that follows the affine; or rigid or affine alone",
    )
    metric = traits.Enum(
        "correlation",
        "mutual-information",
        usedefault=True,
        desc="of the rigid or affine stage: correlation for one contrast, mutual information for two",
    )
    resolution = traits.Range(
        low=0.25, high=8.0, desc="finest voxel size used, in mm; by default the fixed scan's, from 1 to 2"
    )
    stiffness = traits.Range(
        low=0.25, high=8.0, value=1.0, usedefault=True, desc="scales the warp's smoothing"
    )
    fixed_mask_file = File(exists=True, desc="the fixed voxels that count")
    moving_mask_file = File(exists=True, desc="the moving voxels that count")
    mask_margin = traits.Range(
        low=0.0,
        value=10.0,
        usedefault=True,
        desc="mm by which both masks grow, so that their edges are matched",
    )
    lesion_file = File(exists=True, desc="fixed voxels that do not count")
    initial_transforms = InputMultiObject(
        File(exists=True), desc="ITK transforms to start from, in ANTs' order"
    )
    save_warped = traits.Bool(False, usedefault=True, desc="write the moving scan on the fixed grid")
    save_inverse = traits.Bool(False, usedefault=True, desc="write the inverse transform")
    save_jacobian = traits.Bool(False, usedefault=True, desc="write the Jacobian determinant")
    save_full_field = traits.Bool(
        False,
        usedefault=True,
        desc="write fields on the scans' own grids, in place of the smaller lattice that they were found on",
    )


class _RegisterOutputSpec(StageOutputSpec):
    transforms = traits.List(
        File(exists=True), desc="bring moving images onto the fixed grid; in ANTs' order"
    )
    inverse_transforms = traits.List(
        File(exists=True), desc="bring fixed images onto the moving grid; none is to be inverted"
    )
    warped_file = File(exists=True, desc="the moving scan on the fixed grid")
    jacobian_file = File(
        exists=True, desc="moving volume per unit of fixed volume, the affine's part included"
    )
    quality = traits.Float(desc="how alike the aligned scans are: 1 if identical, about 0 if unrelated")
    failed = traits.Bool(desc="whether the quality is no more than a wrong pose can reach")


class Register(Stage):
    """Find the transform that brings one scan onto another, and save it as ITK and ANTs do.

    Examples
    --------
    >>> rigid = Register(method="rigid", metric="mutual-information", save_warped=True)
    """

    input_spec = _RegisterInputSpec
    output_spec = _RegisterOutputSpec

    def _run(self, folder: Path) -> dict[str, Any]:
        inputs = self.inputs
        fixed, moving = map_threads(read_scan, [inputs.fixed_file, inputs.moving_file])
        warnings = fixed.warnings + moving.warnings
        masks: dict[str, Any] = {
            "fixed_mask": self._grown_mask(inputs.fixed_mask_file, fixed, warnings),
            "moving_mask": self._grown_mask(inputs.moving_mask_file, moving, warnings),
        }
        if inputs.lesion_file:
            masks["lesion_mask"] = read_mask(inputs.lesion_file, fixed, allow_empty=True)
            warnings += masks["lesion_mask"].warnings
        initial = None
        if inputs.initial_transforms:
            initial = read_transform(inputs.initial_transforms, fixed.grid, moving.grid)
        try:
            transform = self._register(fixed, moving, masks, initial)
        except InputError as error:
            raise InputError(f"{moving.path} cannot be registered to {fixed.path}: {error}") from None
        quality, files = side_by_side(
            lambda: match_quality(fixed, moving, transform, metric=inputs.metric, **masks),
            lambda: self._write(folder, transform, fixed, moving),
        )
        failed = quality < POOR_MATCH
        if failed:
            warnings.append(
                f"the registration of {moving.path.name} to {fixed.path.name} has probably failed (match "
                f"{quality:.2f}, under {POOR_MATCH}); check that both show a brain in the same contrast, "
                "and that both or neither are stripped"
            )
        return {**files, "quality": quality, "failed": failed, "warnings": warnings}

    def _grown_mask(self, path: str, scan: Scan, warnings: list[str]) -> Volume | None:
        if not path:
            return None
        mask = read_mask(path, scan)
        warnings += mask.warnings
        return mask.with_data(dilate(mask.data, self.inputs.mask_margin, mask.spacing))

    def _register(
        self, fixed: Scan, moving: Scan, masks: dict[str, Any], initial: Transform | None
    ) -> Transform:
        method, metric = self.inputs.method, self.inputs.metric
        if method in _LINEAR_METHODS:
            options: dict[str, Any] = {"resolution": self.inputs.resolution or 2.0, "initial": initial}
            return register_affine(fixed, moving, rigid=method == "rigid", metric=metric, **options, **masks)
        return register(
            fixed,
            moving,
            method=method,
            resolution=self.inputs.resolution or min(max(float(fixed.spacing.min()), 1.0), 2.0),
            stiffness=self.inputs.stiffness,
            initial=initial or register_affine(fixed, moving, metric=metric, **masks),
            **masks,
        )

    def _write(self, folder: Path, transform: Transform, fixed: Scan, moving: Scan) -> dict[str, Any]:
        def save(name: str, transform: Transform, like: Scan) -> list[str]:
            grid = like.geometry.grid if self.inputs.save_full_field else None
            return [str(path) for path in write_transform(folder / name, transform, grid=grid)]

        def save_image(name: str, volume: Volume) -> str:
            return str(write_image(folder / name, volume.data, fixed))

        steps: dict[str, Callable[[], Any]] = {"transforms": lambda: save("forward", transform, fixed)}
        if self.inputs.save_inverse:
            steps["inverse_transforms"] = lambda: save("inverse", transform.inverse(), moving)
        if self.inputs.save_warped:
            steps["warped_file"] = lambda: save_image("warped.nii", resample(moving, fixed.grid, transform))
        if self.inputs.save_jacobian:
            steps["jacobian_file"] = lambda: save_image(
                "jacobian.nii", resample(transform.jacobian(), fixed.grid, extend=True)
            )
        return dict(zip(steps, map_threads(lambda step: step(), [*steps.values()]), strict=True))


class _ApplyTransformsInputSpec(StageInputSpec):
    in_file = File(exists=True, mandatory=True, desc="an image, a 4-D stack or labels, in the moving space")
    reference_file = File(exists=True, mandatory=True, desc="gives the output's grid, in the fixed space")
    transforms = InputMultiObject(
        File(exists=True), desc="ITK affines and at most one field, in ANTs' order; none for a change of grid"
    )
    interpolation = traits.Enum(
        "linear",
        "nearest",
        "label",
        usedefault=True,
        desc="label gives smooth borders and makes no new values",
    )
    invert = traits.Bool(False, usedefault=True, desc="apply the inverse of the whole list")


class _ApplyTransformsOutputSpec(StageOutputSpec):
    out_file = File(exists=True, desc="the input on the reference's grid; zero beyond its field of view")


class ApplyTransforms(Stage):
    """Resample an image or labels through transforms from :class:`Register` or from ANTs."""

    input_spec = _ApplyTransformsInputSpec
    output_spec = _ApplyTransformsOutputSpec

    def _run(self, folder: Path) -> dict[str, Any]:
        inputs = self.inputs
        read = read_labels if inputs.interpolation == "label" else read_map
        image, reference = side_by_side(lambda: read(inputs.in_file), lambda: read_map(inputs.reference_file))
        if inputs.invert:
            transform = read_transform(inputs.transforms or [], image.grid, reference.grid).inverse()
        else:
            transform = read_transform(inputs.transforms or [], reference.grid, image.grid)
        result = resample(image, reference.grid, transform, interpolation=inputs.interpolation).data
        warnings = image.warnings + reference.warnings
        if image.data.any() and not result.any():
            warnings.append(
                f"nothing of {image.path.name} falls on the grid of {reference.path.name}; "
                "check that the transforms belong to these images"
            )
        return {
            "out_file": str(write_image(folder / "resampled.nii", result, reference)),
            "warnings": warnings,
        }
