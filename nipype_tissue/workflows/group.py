"""The earlier import path of :mod:`nipype_tissue.studies.group`."""

from ..studies.group import GroupResult, summarise_study

__all__ = ["GroupResult", "summarise_study"]
