"""Colours from Okabe and Ito's palette, which stay distinct under colour-vision deficiency."""

ORANGE, BLUE, GREEN, PURPLE = "#e69f00", "#0072b2", "#009e73", "#cc79a7"
SKY, VERMILION, YELLOW = "#56b4e9", "#d55e00", "#f0e442"
INK, GREY = "#1c2430", "#7a8491"

CYCLE = (BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION, INK)
_CLASSES = {"GM": ORANGE, "WM": BLUE, "CSF": GREEN, "CSF/GM": VERMILION, "GM/WM": SKY, "lesion": PURPLE}


def class_colour(name: str) -> str:
    """One colour for a tissue class on every page."""
    return _CLASSES.get(name, GREY)
