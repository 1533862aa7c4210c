"""The classes of the whole head. Each has a map in the atlas and intensities of its own."""

from dataclasses import dataclass

from ..tissues import CSF, GM, WM


@dataclass(frozen=True)
class HeadClass:
    name: str
    tissue: int | None
    """What it is reported as; None outside the skull's cavity."""
    structures: tuple[int, ...]
    """FreeSurfer's numbers of its parts."""


CLASSES = (
    HeadClass("cortex", GM, (3, 42)),
    HeadClass("limbic", GM, (17, 53, 18, 54)),
    HeadClass("caudate", GM, (11, 50, 26, 58)),
    HeadClass("cerebellar cortex", GM, (8, 47)),
    HeadClass("thalamus", GM, (10, 49)),
    HeadClass("putamen", GM, (12, 51, 30, 62, 80)),
    HeadClass("pallidum", GM, (13, 52)),
    HeadClass("white matter", WM, (2, 41, 77)),
    HeadClass("cerebellar white matter", WM, (7, 46)),
    HeadClass("brainstem", WM, (16, 28, 60, 85)),
    HeadClass("ventricles", CSF, (4, 43, 5, 44, 14, 15, 72)),
    HeadClass("choroid plexus", CSF, (31, 63)),
    HeadClass("outer CSF", CSF, (24,)),
    HeadClass("bone", None, (165,)),
    HeadClass("soft tissue", None, (258, 259)),
    HeadClass("air", None, (0,)),
)
CORTEX, LIMBIC, CAUDATE, CEREBELLUM, THALAMUS, PUTAMEN, PALLIDUM = range(7)
WHITE, CEREBELLAR_WHITE, BRAINSTEM, VENTRICLES, PLEXUS, OUTER_CSF, BONE, SOFT_TISSUE, AIR = range(7, 16)

GREY_CLASSES, WHITE_CLASSES, FLUID_CLASSES = slice(WHITE), slice(WHITE, VENTRICLES), slice(VENTRICLES, BONE)
NUCLEI = (THALAMUS, PALLIDUM, PUTAMEN)
