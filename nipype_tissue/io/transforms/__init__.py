"""Transforms: ITK's files, and those that stages hand to each other."""

from ..._deprecated import earlier_io_names

__getattr__ = earlier_io_names(__name__)
