"""Cortical thickness from tissue fractions."""

from .measure import Thickness, measure_thickness

__all__ = ["Thickness", "measure_thickness"]
