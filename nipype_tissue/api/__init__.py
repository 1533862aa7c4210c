"""The Python functions: images or paths in, images and plain values out.

They are also ``nipype_tissue.segment`` and so on. None imports Nipype, or writes a file before ``save``.
"""

from .._lazy import lazy_exports

_MODULES = {
    "segment": "segmentation",
    "Segmentation": "segmentation",
    "longitudinal": "change",
    "Change": "change",
    "strip": "stripping",
    "Stripping": "stripping",
    "register": "registration",
    "Registration": "registration",
    "fractions": "voxel_fractions",
    "Fractions": "voxel_fractions",
    "evaluate": "evaluation",
    "Evaluation": "evaluation",
}

__getattr__, __dir__, __all__ = lazy_exports(__name__, _MODULES)
