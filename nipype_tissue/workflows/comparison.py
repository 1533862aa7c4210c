"""The earlier import path of :mod:`nipype_tissue.studies.method_comparison`."""

from ..studies.method_comparison import Comparison, compare_on_phantoms, compare_on_scan

__all__ = ["Comparison", "compare_on_phantoms", "compare_on_scan"]
