"""Brain tissues, lesions, regional volumes and cortical thickness from a raw head MRI."""

import os
from typing import TYPE_CHECKING, Any

from ._deprecated import keep_earlier_import_paths

if TYPE_CHECKING:
    from .api.change import longitudinal
    from .api.evaluation import evaluate
    from .api.registration import register
    from .api.segmentation import segment
    from .api.stripping import strip
    from .api.voxel_fractions import fractions

# Without this, building the first Nipype interface makes a network request.
os.environ.setdefault("NIPYPE_NO_ET", "1")
keep_earlier_import_paths()

__version__ = "0.2.0"
__all__ = ["__version__", "evaluate", "fractions", "longitudinal", "register", "segment", "strip"]


def __getattr__(name: str) -> Any:
    """Import a function when it is first used, so that ``--help`` stays quick."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from . import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
