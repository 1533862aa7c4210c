"""A stand-in for ``nipype.interfaces.fsl.BET``."""

from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

import nibabel as nb
import numpy as np
from nipype.interfaces.base import isdefined
from nipype.interfaces.fsl.preprocess import BETInputSpec, BETOutputSpec

from ...api import strip
from ...core.numerics.morphology import dilate, erode, fill_holes, largest_component
from ...core.numerics.outline import brighter_than_brain, heights, move_outline
from ...core.volume import Array, Volume
from ...io.files.names import image_stem
from ...io.images.formats import HeldImage, open_image
from ...io.images.geometry import FileGeometry
from ...io.images.scans import Scan, read_map, read_mask, stored_form
from .._base import StageInputSpec
from .base import FSLStandIn, Refusal, Scratch, StandInOutputSpec

_USUAL_FRAC, _FUNCTIONAL_FRAC = 0.5, 0.3
_MM_PER_FRAC = 6.0
_NO_START = "the head is found by a search, which takes no first guess"
_NO_SURFACES = Refusal("no skull, scalp or mesh is made; leave it out, or use FSL for these", (False,))


class _BETInputSpec(StageInputSpec, BETInputSpec):
    pass


class _BETOutputSpec(StandInOutputSpec, BETOutputSpec):
    pass


class BET(FSLStandIn):
    """Skull stripping by the registered template, behind the traits and file names of Nipype's BET.

    ``frac`` moves the outline by 0.6 mm for each 0.1 from 0.5, outwards if it is smaller. What
    ``robust``, ``reduce_bias`` and ``remove_eyes`` ask for is always done. A series is stripped by
    its first volume. An option that cannot be honoured raises an InputError that names it.
    """

    input_spec = _BETInputSpec
    output_spec = _BETOutputSpec
    _ignored: ClassVar[dict[str, Refusal]] = {
        "radius": Refusal(_NO_START, (0,)),
        "center": Refusal(_NO_START, ([], [0, 0, 0])),
    }
    _refused: ClassVar[dict[str, Refusal]] = {
        "skull": _NO_SURFACES,
        "mesh": _NO_SURFACES,
        "surfaces": _NO_SURFACES,
        "t2_guided": _NO_SURFACES,
        "threshold": Refusal("the mask is always one piece with no holes; leave it out", (False,)),
    }

    def _sources(self) -> list[str]:
        return [self.inputs.in_file]

    def _compute(self, folder: Path, scratch: Scratch) -> dict[str, Any]:
        inputs, extension = self.inputs, self._extension()
        frac = (
            inputs.frac if isdefined(inputs.frac) else _FUNCTIONAL_FRAC if inputs.functional else _USUAL_FRAC
        )
        gradient = inputs.vertical_gradient or 0.0
        if not 0 <= frac <= 1:
            self._refuse("frac", "give a number from 0 to 1")
        if not abs(gradient) <= 1:
            self._refuse("vertical_gradient", "give a number from -1 to 1")
        out_file = folder / (inputs.out_file or f"{image_stem(inputs.in_file)}_brain{extension}")
        if out_file.name == image_stem(out_file):
            out_file = out_file.with_name(out_file.name + extension)
        self._output_path("out_file", out_file)

        scan = series = read_map(folder / inputs.in_file)
        if series.data.ndim == 4:
            scan = replace(series, data=series.data[0])
            if not inputs.functional:
                scratch.warnings.append(
                    f"only the first volume of {scan.path.name} was kept; set functional (-F) for all"
                )
                series = scan
        mask = _find_brain(scan, max(inputs.num_threads, 1), scratch.warnings)
        inside = _adjust(mask, scan.data, frac, gradient) if frac != _USUAL_FRAC or gradient else mask.data
        if inputs.functional:
            inside = dilate(inside, 1, np.ones(3))  # The head moves during a series.

        def write(suffix: str, data: Array) -> str:
            return scratch.write(out_file.with_name(image_stem(out_file) + suffix + extension), data, scan)

        outputs = {}
        if not inputs.no_output:
            outputs["out_file"] = scratch.write(
                out_file, np.where(inside, series.data, 0), _with_timing(series)
            )
        if inputs.mask or inputs.reduce_bias:
            outputs["mask_file"] = write("_mask", inside)
        if inputs.outline:
            rim = inside & ~erode(inside, 1, np.ones(3))
            brightest = scan.data.max(where=np.isfinite(scan.data), initial=0)
            outputs["outline_file"] = write("_overlay", np.where(rim, brightest, scan.data))
        return outputs


def _find_brain(scan: Scan, threads: int, warnings: list[str]) -> Volume:
    """It always strips: the faint scalp of an EPI image can pass for the background of a stripped brain."""
    data, header = stored_form(scan.data, scan.geometry)
    image = nb.Nifti1Image(data, header.get_best_affine(), header)
    image.file_map["image"].filename = str(scan.path)  # Messages and the stated contrast go by it.
    found = strip(image, skull_strip="force", threads=threads)
    warnings += scan.warnings + found.warnings
    return read_mask(HeldImage(found.mask, "the brain mask"), scan)


def _with_timing(series: Scan) -> Scan:
    """A series whose header has the repetition time of its file."""
    if series.data.ndim == 3:
        return series
    source, header = open_image(series.path).header, series.geometry.header.copy()
    if isinstance(source, nb.Nifti1Header):
        header.set_data_shape((*series.geometry.grid.shape, len(series.data)))
        header["pixdim"][4], header["toffset"] = source["pixdim"][4], source["toffset"]
        header.set_xyzt_units(header.get_xyzt_units()[0], source.get_xyzt_units()[1])
    return replace(series, geometry=FileGeometry(series.geometry.grid, header))


def _adjust(mask: Volume, image: Array, frac: float, gradient: float) -> Array:
    """A positive gradient raises ``frac`` at the top of the head and lowers it at the bottom."""
    local = np.clip(frac + gradient * heights(mask), 0, 1) if gradient else frac
    moved = move_outline(mask, _MM_PER_FRAC * (_USUAL_FRAC - local))
    return fill_holes(largest_component(moved & ~brighter_than_brain(np.nan_to_num(image), mask)))
