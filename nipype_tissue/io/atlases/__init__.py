"""The shipped template and atlases, and users' own."""

from ..._deprecated import earlier_io_names

__getattr__ = earlier_io_names(__name__)
