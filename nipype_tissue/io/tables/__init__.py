"""Text files: tables, lists and settings."""

from ..._deprecated import earlier_io_names

__getattr__ = earlier_io_names(__name__)
