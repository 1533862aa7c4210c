"""Tissue priors, from the template or from elsewhere."""

import numpy as np

from ..core.registration import Transform, resample
from ..core.segmentation import Priors
from ..core.tissues import TISSUES
from ..core.volume import Array, Grid, Volume, stack
from ..io.atlases.template import read_template_map
from ..io.results.contents import as_stored
from .anatomy import Anatomy


def as_priors(tissues: Volume, nuclei: Volume | None = None) -> Priors:
    """From a stack of GM, WM and CSF. Maps in percent or 0 to 255 are scaled to probabilities."""
    if tissues.data.min() >= 0 and tissues.data.max() <= 1.5:
        return Priors(tissues, nuclei)
    maps = np.maximum(np.nan_to_num(tissues.data, posinf=0), 0)
    if (top := maps.max()) > 1.5:
        maps /= top
    return Priors(tissues.with_data(maps), nuclei)


def affine_priors(grid: Grid, affine: Array) -> Priors:
    """The template's tissues on ``grid`` by the affine alone, as older methods take them."""
    maps = stack([read_template_map(f"2mm_{tissue.lower()}") for tissue in TISSUES])
    return as_priors(as_stored(resample(maps, grid, Transform(grid, maps.grid, affine))))


def anatomy_priors(anatomy: Anatomy) -> Priors:
    return Priors(anatomy.tissues, atlas=anatomy.prior)
