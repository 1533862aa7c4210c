"""Regions of the brain: FreeSurfer's, or those of any atlas in the template's space."""

from ._names import REGIONS
from .custom import Fit, atlas_fit, label_with_atlas
from .labelling import Regions, StructureAtlas, label_regions

__all__ = ["REGIONS", "Fit", "Regions", "StructureAtlas", "atlas_fit", "label_regions", "label_with_atlas"]
