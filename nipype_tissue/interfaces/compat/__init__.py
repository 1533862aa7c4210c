"""Stand-ins for Nipype's FAST, BET and Atropos that need neither FSL nor ANTs: only the import changes."""

from ..._lazy import lazy_exports

__getattr__, __dir__, __all__ = lazy_exports(__name__, {"Atropos": "atropos", "BET": "bet", "FAST": "fast"})
