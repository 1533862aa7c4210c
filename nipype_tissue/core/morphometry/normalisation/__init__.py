"""Spatial normalisation: the fine warp between a brain and the template, and maps carried through it."""

from ._fields import limit_strain
from .modulation import modulate
from .warp import Normalisation, agreement, normalise, tissue_image

__all__ = ["Normalisation", "agreement", "limit_strain", "modulate", "normalise", "tissue_image"]
