"""Registration in world coordinates: affine, demons, and resampling through the result."""

from .affine import register_affine
from .deformable import register
from .quality import POOR_MATCH, match_quality
from .resampling import resample
from .transform import Transform

__all__ = ["POOR_MATCH", "Transform", "match_quality", "register", "register_affine", "resample"]
