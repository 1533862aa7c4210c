"""The tissues and their order, which is BIDS' everywhere in this package."""

TISSUES = ("GM", "WM", "CSF")
"""Order of every stack of tissue maps. A tissue's label is its index plus one."""

GM, WM, CSF = range(3)

MIXEL_NAMES = ("CSF", "CSF/GM", "GM", "GM/WM", "WM")
"""The five classes of Bach Cuadra et al. (2005). A class's label is its index plus one."""

MIXEL_LABELS = {name: label for label, name in enumerate(MIXEL_NAMES, 1)}

CONTRAST_MEANS = {
    "T1w": (740.0, 1000.0, 310.0),
    "T2w": (490.0, 360.0, 1000.0),
    "PDw": (1000.0, 820.0, 920.0),
    "FLAIR": (1000.0, 780.0, 200.0),
}
"""Typical intensities of GM, WM and CSF, the brightest being 1000."""
