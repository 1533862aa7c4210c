"""The Python functions: images or paths in, images and plain values out.

They are also ``nipype_tissue.segment`` and so on. None imports Nipype, or writes a file before ``save``.
"""

from .._lazy import lazy_exports

_MODULES = {
    "segment": "_segment",
    "Segmentation": "_segment",
    "strip": "_strip",
    "Stripping": "_strip",
    "register": "_register",
    "Registration": "_register",
    "evaluate": "_evaluate",
    "Evaluation": "_evaluate",
}

__getattr__, __dir__, __all__ = lazy_exports(__name__, _MODULES)
