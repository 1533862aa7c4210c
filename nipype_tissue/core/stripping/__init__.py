"""Skull stripping: the template laid over a scan, and its brain mask refined on the image."""

from .detect import foreground, is_stripped
from .refine import refine_mask
from .template import Alignment, Template, align_template

__all__ = ["Alignment", "Template", "align_template", "foreground", "is_stripped", "refine_mask"]
