"""The regions' numbers, names and colours, which are those of FreeSurfer's ``aparc+aseg``."""

from typing import NamedTuple


class Region(NamedTuple):
    name: str
    colour: str


_STRUCTURES = {
    2: Region("Left-Cerebral-White-Matter", "#f5f5f5"),
    4: Region("Left-Lateral-Ventricle", "#781286"),
    5: Region("Left-Inf-Lat-Vent", "#c43afa"),
    7: Region("Left-Cerebellum-White-Matter", "#dcf8a4"),
    8: Region("Left-Cerebellum-Cortex", "#e69422"),
    10: Region("Left-Thalamus", "#00760e"),
    11: Region("Left-Caudate", "#7abadc"),
    12: Region("Left-Putamen", "#ec0db0"),
    13: Region("Left-Pallidum", "#0c30ff"),
    14: Region("3rd-Ventricle", "#ccb68e"),
    15: Region("4th-Ventricle", "#2acca4"),
    16: Region("Brain-Stem", "#779fb0"),
    17: Region("Left-Hippocampus", "#dcd814"),
    18: Region("Left-Amygdala", "#67ffff"),
    24: Region("CSF", "#3c3c3c"),
    26: Region("Left-Accumbens-area", "#ffa500"),
    28: Region("Left-VentralDC", "#a52a2a"),
    41: Region("Right-Cerebral-White-Matter", "#f5f5f5"),
    43: Region("Right-Lateral-Ventricle", "#781286"),
    44: Region("Right-Inf-Lat-Vent", "#c43afa"),
    46: Region("Right-Cerebellum-White-Matter", "#dcf8a4"),
    47: Region("Right-Cerebellum-Cortex", "#e69422"),
    49: Region("Right-Thalamus", "#00760e"),
    50: Region("Right-Caudate", "#7abadc"),
    51: Region("Right-Putamen", "#ec0db0"),
    52: Region("Right-Pallidum", "#0d30ff"),
    53: Region("Right-Hippocampus", "#dcd814"),
    54: Region("Right-Amygdala", "#67ffff"),
    58: Region("Right-Accumbens-area", "#ffa500"),
    60: Region("Right-VentralDC", "#a52a2a"),
}
_PARCELS = {
    1: Region("bankssts", "#196428"),
    2: Region("caudalanteriorcingulate", "#7d64a0"),
    3: Region("caudalmiddlefrontal", "#641900"),
    5: Region("cuneus", "#dc1464"),
    6: Region("entorhinal", "#dc140a"),
    7: Region("fusiform", "#b4dc8c"),
    8: Region("inferiorparietal", "#dc3cdc"),
    9: Region("inferiortemporal", "#b42878"),
    10: Region("isthmuscingulate", "#8c148c"),
    11: Region("lateraloccipital", "#141e8c"),
    12: Region("lateralorbitofrontal", "#234b32"),
    13: Region("lingual", "#e18c8c"),
    14: Region("medialorbitofrontal", "#c8234b"),
    15: Region("middletemporal", "#a06432"),
    16: Region("parahippocampal", "#14dc3c"),
    17: Region("paracentral", "#3cdc3c"),
    18: Region("parsopercularis", "#dcb48c"),
    19: Region("parsorbitalis", "#146432"),
    20: Region("parstriangularis", "#dc3c14"),
    21: Region("pericalcarine", "#78643c"),
    22: Region("postcentral", "#dc1414"),
    23: Region("posteriorcingulate", "#dcb4dc"),
    24: Region("precentral", "#3c14dc"),
    25: Region("precuneus", "#a08cb4"),
    26: Region("rostralanteriorcingulate", "#50148c"),
    27: Region("rostralmiddlefrontal", "#4b327d"),
    28: Region("superiorfrontal", "#14dca0"),
    29: Region("superiorparietal", "#14b48c"),
    30: Region("superiortemporal", "#8cdcdc"),
    31: Region("supramarginal", "#50a014"),
    32: Region("frontalpole", "#640064"),
    33: Region("temporalpole", "#464646"),
    34: Region("transversetemporal", "#9696c8"),
    35: Region("insula", "#ffc020"),
}

LEFT_CORTEX, RIGHT_CORTEX = 1000, 2000
"""A parcel's number is one of these and its own."""

REGIONS = _STRUCTURES | {
    base + number: Region(f"ctx-{side}-{name}", colour)
    for side, base in (("lh", LEFT_CORTEX), ("rh", RIGHT_CORTEX))
    for number, (name, colour) in _PARCELS.items()
}
