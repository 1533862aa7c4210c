"""The earlier import path of :mod:`nipype_tissue.execution.runner`."""

from ..execution.runner import RunResult, run_workflow

__all__ = ["RunResult", "run_workflow"]
