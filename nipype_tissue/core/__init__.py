"""Arrays and geometry in, arrays out. No files and no Nipype."""

from .numerics.threads import use_threads
from .tissues import CSF, GM, MIXEL_NAMES, TISSUES, WM
from .volume import Grid, Volume

__all__ = ["CSF", "GM", "MIXEL_NAMES", "TISSUES", "WM", "Grid", "Volume", "use_threads"]
