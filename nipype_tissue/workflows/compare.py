"""The earlier import path of :mod:`nipype_tissue.workflows.scoring`."""

from .scoring import init_compare_wf, init_phantom_wf

__all__ = ["init_compare_wf", "init_phantom_wf"]
