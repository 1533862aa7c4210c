"""Tissue priors, from the template or from elsewhere."""

from dataclasses import replace

import numpy as np

from ..core.anatomy._atlas import HeadAtlas
from ..core.registration import Transform, resample
from ..core.segmentation import Priors
from ..core.tissues import TISSUES
from ..core.volume import Array, Grid, Volume, stack
from ..io._contents import as_stored
from ..io._head_atlas import read_head_classes
from ..io.template import read_template_map
from ..methods import Method
from .template import TemplateFit

__all__: list[str] = []


def as_priors(tissues: Volume, nuclei: Volume | None = None) -> Priors:
    """From a stack of GM, WM and CSF. Maps in percent or 0 to 255 are scaled to probabilities."""
    if tissues.data.min() >= 0 and tissues.data.max() <= 1.5:
        return Priors(tissues, nuclei)
    maps = np.maximum(np.nan_to_num(tissues.data, posinf=0), 0)
    if (top := maps.max()) > 1.5:
        maps /= top
    return Priors(tissues.with_data(maps), nuclei)


def affine_priors(grid: Grid, affine: Array) -> Volume:
    """The template's tissues on ``grid`` by the affine alone, as older methods take them."""
    maps = stack([read_template_map(f"2mm_{tissue.lower()}") for tissue in TISSUES])
    return as_stored(resample(maps, grid, Transform(grid, maps.grid, affine)))


def with_atlas(priors: Priors, alignment: Transform) -> Priors:
    """Add the atlas of the whole head, which lies in the template's space."""
    return replace(priors, atlas=HeadAtlas(read_head_classes(), alignment))


def template_priors(template: TemplateFit, method: Method, tissues: Volume | None = None) -> Priors | None:
    """The priors that the method asks for. ``tissues`` replace the template's own."""
    warped = template.maps.tissues
    if tissues is not None:
        return as_priors(tissues)
    if method.atlas == "affine-template":
        return as_priors(affine_priors(warped.grid, template.transform.affine))
    if method.model == "anatomy" and template.failed:
        return None  # Priors in the wrong place would give the tissues each other's names.
    if method.model == "anatomy" and template.alignment:
        return with_atlas(as_priors(warped), template.alignment)
    return as_priors(warped)
