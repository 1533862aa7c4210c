"""Regions of the brain: FreeSurfer's, or those of any atlas in the template's space."""

from ._names import LEFT_CORTEX, REGIONS
from .custom import Fit, atlas_fit, label_with_atlas
from .labelling import Regions, StructureAtlas, label_regions

__all__ = [
    "LEFT_CORTEX",
    "REGIONS",
    "Fit",
    "Regions",
    "StructureAtlas",
    "atlas_fit",
    "label_regions",
    "label_with_atlas",
]
