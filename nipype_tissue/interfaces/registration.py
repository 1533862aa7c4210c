"""Register two scans, and carry images and labels through a transform."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, InputMultiObject, traits

from ..api.inputs import read_head, read_scans
from ..core.numerics.threads import side_by_side
from ..core.registration import Transform
from ..io.images.scans import Scan, read_labels, read_map
from ..io.results.contents import image_file
from ..io.transforms.itk import read_transform, write_transform
from ..methods import REGISTRATION_METHODS
from ..pipeline.register import carry, register_scans
from ._base import Outputs, Stage, StageInputSpec, StageOutputSpec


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
    labels_file = File(exists=True, desc="labels of the moving scan, to carry onto the fixed grid")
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
    labels_file = File(exists=True, desc="its labels on the fixed grid")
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
    title = register_scans.title

    def _run(self, folder: Path) -> Outputs:
        inputs = self.inputs
        fixed, moving = read_scans([inputs.fixed_file, inputs.moving_file])
        labels = read_labels(inputs.labels_file) if inputs.labels_file else None
        initial = inputs.initial_transforms
        match = register_scans(
            read_head(fixed, inputs.fixed_mask_file, inputs.lesion_file),
            read_head(moving, inputs.moving_mask_file),
            method=inputs.method,
            metric=inputs.metric,
            resolution=inputs.resolution or None,
            stiffness=inputs.stiffness,
            mask_margin=inputs.mask_margin,
            initial=read_transform(initial, fixed.grid, moving.grid) if initial else None,
        )

        def save(name: str, transform: Transform, like: Scan) -> list[str]:
            grid = like.geometry.grid if inputs.save_full_field else None
            return [str(path) for path in write_transform(folder / name, transform, grid=grid)]

        transforms, inverse = side_by_side(
            lambda: save("forward", match.transform, fixed),
            lambda: save("inverse", match.transform.inverse(), moving) if inputs.save_inverse else None,
        )
        moved = carry(labels, fixed, match.transform, "label") if labels else None
        return {
            "transforms": transforms,
            "inverse_transforms": inverse,
            "warped_file": image_file("warped", match.warped(), fixed) if inputs.save_warped else None,
            "jacobian_file": image_file("jacobian", match.jacobian(), fixed)
            if inputs.save_jacobian
            else None,
            "labels_file": moved and moved.file,
            "quality": match.quality,
            "failed": match.failed,
            "warnings": match.warnings + (moved.warnings if moved else []),
        }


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
    title = "Applying the transforms"

    def _run(self, folder: Path) -> dict[str, Any]:
        inputs = self.inputs
        read = read_labels if inputs.interpolation == "label" else read_map
        image, reference = side_by_side(lambda: read(inputs.in_file), lambda: read_map(inputs.reference_file))
        if inputs.invert:
            transform = read_transform(inputs.transforms or [], image.grid, reference.grid).inverse()
        else:
            transform = read_transform(inputs.transforms or [], reference.grid, image.grid)
        moved = carry(image, reference, transform, inputs.interpolation)
        return {"out_file": moved.file, "warnings": moved.warnings}
