"""A stand-in for ``nipype.interfaces.fsl.BET``."""

from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from nipype.interfaces.base import isdefined
from nipype.interfaces.fsl.preprocess import BETInputSpec, BETOutputSpec

from ...core._morphology import erode, fill_holes, largest_component
from ...core._outline import brighter_than_brain, heights, move_outline
from ...core.volume import Array, Volume
from ...io.images import read_map, read_mask
from ...io.names import image_stem
from .._base import StageInputSpec
from ..template import RegisterTemplate
from ._base import FSLStandIn, Refusal, Scratch, StandInOutputSpec
from ._stages import strip

__all__ = ["BET"]

_USUAL_FRAC = 0.5
_MM_PER_FRAC = 6.0
_NO_START = "the head is found by a search, which takes no first guess; leave it out"
_NO_SURFACES = Refusal("no skull, scalp or mesh is made; leave it out, or use FSL for these", (False,))


class _BETInputSpec(StageInputSpec, BETInputSpec):
    pass


class _BETOutputSpec(StandInOutputSpec, BETOutputSpec):
    pass


class BET(FSLStandIn):
    """Skull stripping by the registered template, behind the traits and file names of Nipype's BET.

    ``frac`` moves the outline by 0.6 mm for each 0.1 from 0.5, outwards if it is smaller. What
    ``robust``, ``reduce_bias`` and ``remove_eyes`` ask for is always done. An option that cannot
    be honoured raises an InputError that names it.
    """

    input_spec = _BETInputSpec
    output_spec = _BETOutputSpec
    _refused: ClassVar[dict[str, Refusal]] = {
        "radius": Refusal(_NO_START),
        "center": Refusal(_NO_START, ([],)),
        "skull": _NO_SURFACES,
        "mesh": _NO_SURFACES,
        "surfaces": _NO_SURFACES,
        "t2_guided": _NO_SURFACES,
        "threshold": Refusal("the mask is always one piece with no holes; leave it out", (False,)),
        "padding": Refusal("a thin slab cannot be matched to the template; give a whole head", (False,)),
        "functional": Refusal("a series is not read; give one 3-D image", (False,)),
    }

    def _sources(self) -> list[str]:
        return [self.inputs.in_file]

    def _compute(self, folder: Path, scratch: Scratch) -> dict[str, Any]:
        inputs, extension = self.inputs, self._extension()
        frac = inputs.frac if isdefined(inputs.frac) else _USUAL_FRAC
        gradient = inputs.vertical_gradient or 0.0
        if not 0 <= frac <= 1:
            self._refuse("frac", "give a number from 0 to 1")
        if not abs(gradient) <= 1:
            self._refuse("vertical_gradient", "give a number from -1 to 1")
        out_file = folder / (inputs.out_file or f"{image_stem(inputs.in_file)}_brain{extension}")
        if out_file.name == image_stem(out_file):
            out_file = out_file.with_name(out_file.name + extension)
        self._output_path("out_file", out_file)

        in_file = str(folder / inputs.in_file)  # The stages run in folders of their own.
        template = scratch.run(RegisterTemplate(in_file=in_file))
        scan = read_map(in_file)
        mask = read_mask(strip(scratch, in_file, template), scan)
        inside = _adjust(mask, scan.data, frac, gradient) if frac != _USUAL_FRAC or gradient else mask.data

        def write(suffix: str, data: Array) -> str:
            return scratch.write(out_file.with_name(image_stem(out_file) + suffix + extension), data, scan)

        outputs = {}
        if not inputs.no_output:
            outputs["out_file"] = scratch.write(out_file, np.where(inside, scan.data, 0), scan)
        if inputs.mask or inputs.reduce_bias:
            outputs["mask_file"] = write("_mask", inside)
        if inputs.outline:
            rim = inside & ~erode(inside, 1, np.ones(3))
            brightest = scan.data.max(where=np.isfinite(scan.data), initial=0)
            outputs["outline_file"] = write("_overlay", np.where(rim, brightest, scan.data))
        return outputs


def _adjust(mask: Volume, image: Array, frac: float, gradient: float) -> Array:
    """A positive gradient raises ``frac`` at the top of the head and lowers it at the bottom."""
    local = np.clip(frac + gradient * heights(mask), 0, 1) if gradient else frac
    moved = move_outline(mask, _MM_PER_FRAC * (_USUAL_FRAC - local))
    return fill_holes(largest_component(moved & ~brighter_than_brain(np.nan_to_num(image), mask)))
