"""Brain tissues, lesions, regional volumes and cortical thickness from a raw head MRI."""

import os
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .api._evaluate import evaluate
    from .api._register import register
    from .api._segment import segment
    from .api._strip import strip

# Without this, building the first Nipype interface makes a network request.
os.environ.setdefault("NIPYPE_NO_ET", "1")

__version__ = "0.1.0"
__all__ = ["__version__", "evaluate", "register", "segment", "strip"]


def __getattr__(name: str) -> Any:
    """Import a function when it is first used, so that ``--help`` stays quick."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from . import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
