"""Factories of Nipype workflows. The functions that run them can be imported from here too."""

from .._lazy import lazy_exports

_MODULES = {
    "init_segment_wf": "segment",
    "init_tissue_wf": "tissues",
    "init_derivatives_wf": "derivatives",
    "init_longitudinal_wf": "longitudinal",
    "init_strip_wf": "stripping",
    "init_register_wf": "registration",
    "StudyResult": "study",
    "segment_study": "study",
    "GroupResult": "group",
    "summarise_study": "group",
    "init_atlases_wf": "atlases",
    "init_atlas_strip_wf": "atlases",
    "init_fuse_wf": "atlases",
    "init_relaxometry_wf": "relaxometry",
    "init_compare_wf": "scoring",
    "init_phantom_wf": "scoring",
    "Comparison": "comparison",
    "compare_on_phantoms": "comparison",
    "compare_on_scan": "comparison",
    "RunResult": "runner",
    "run_workflow": "runner",
}

__getattr__, __dir__, __all__ = lazy_exports(__name__, _MODULES)
