"""Registration in world coordinates: affine, demons, and resampling through the result."""

from .affine import register_affine
from .demons import register
from .resampling import resample
from .transform import Transform

__all__ = ["Transform", "register", "register_affine", "resample"]
