"""The network's classes. It tells matter apart at 1 mm, and the parts of each tissue at 2 mm."""

from enum import IntEnum


class Matter(IntEnum):
    """The first three are in the order of the tissues."""

    GM = 0
    WM = 1
    CSF = 2
    LESION = 3
    """Of the white matter."""
    MASS = 4
    """A tumour with its oedema, an infarct or a resection."""
    MEMBRANE = 5
    """Dura, venous sinuses, other vessels and the choroid plexus."""
    OUTSIDE = 6
    """All that is not in the skull's cavity."""


class Part(IntEnum):
    CORTEX = 0
    CEREBELLAR_CORTEX = 1
    HIPPOCAMPUS = 2
    AMYGDALA = 3
    CAUDATE = 4
    PUTAMEN = 5
    PALLIDUM = 6
    THALAMUS = 7
    CEREBRAL_WHITE = 8
    CEREBELLAR_WHITE = 9
    BRAINSTEM = 10
    OUTER_CSF = 11
    LATERAL_VENTRICLES = 12
    MIDLINE_VENTRICLES = 13


PARTS_OF = (
    slice(Part.CORTEX, Part.CEREBRAL_WHITE),
    slice(Part.CEREBRAL_WHITE, Part.OUTER_CSF),
    slice(Part.OUTER_CSF, len(Part)),
)
"""For GM, WM and CSF. The shares of a tissue's parts sum to 1 in every voxel."""
