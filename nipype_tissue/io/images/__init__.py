"""Image files: their formats, geometry and intensities."""

from ..._deprecated import earlier_io_names

__getattr__ = earlier_io_names(__name__)
