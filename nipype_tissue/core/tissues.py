"""The tissues and their order, which is BIDS' everywhere in this package."""

__all__ = ["CSF", "GM", "MIXEL_NAMES", "TISSUES", "WM"]

TISSUES = ("GM", "WM", "CSF")
"""Order of every stack of tissue maps. A tissue's label is its index plus one."""

GM, WM, CSF = range(3)

MIXEL_NAMES = ("CSF", "CSF/GM", "GM", "GM/WM", "WM")
"""The five classes of Bach Cuadra et al. (2005). A class's label is its index plus one."""
