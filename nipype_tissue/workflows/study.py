"""The earlier import path of :mod:`nipype_tissue.studies.participant`."""

from ..studies.participant import StudyResult, segment_study

__all__ = ["StudyResult", "segment_study"]
