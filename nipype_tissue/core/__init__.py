"""Arrays and geometry in, arrays out. No files and no Nipype."""

from ._threads import use_threads
from .volume import Grid, Volume

__all__ = ["Grid", "Volume", "use_threads"]
