"""What a head is made of, and how bright each kind of matter can be."""

from dataclasses import dataclass

import numpy as np

from nipype_tissue.core.head.classes import Matter, Part
from nipype_tissue.core.volume import Array

CONTRASTS = ("T1w", "T2w", "FLAIR", "PDw")
Range = tuple[float, float]


@dataclass(frozen=True)
class Kind:
    labels: tuple[int, ...]
    """FreeSurfer's numbers, SynthSeg's from 500, and from 600 those that ``Head.from_file`` draws."""
    matter: Matter
    part: Part
    typical: tuple[int, int, int, int]
    """The intensity in each of ``CONTRASTS``, with WM at 100."""
    ranges: tuple[Range, ...] = ()
    """The same, from scanner to scanner, with WM at 1. The brain's own follow from its cortex's."""


def _grey(part: Part, labels: tuple[int, ...], typical: tuple[int, int, int, int]) -> Kind:
    return Kind(labels, Matter.GM, part, typical)


def _other(
    matter: Matter, labels: tuple[int, ...], typical: tuple[int, int, int, int], *ranges: Range
) -> Kind:
    return Kind(labels, matter, Part.OUTER_CSF, typical, ranges)


_IN, _OUT = Matter.MEMBRANE, Matter.OUTSIDE
_DURA = (0.2, 0.9), (0.4, 1.8), (0.2, 1.2), (0.4, 1.1)
_VEIN = (0.2, 1.1), (0.1, 1.5), (0.1, 1.1), (0.2, 1.2)
_FAT = (0.4, 2.6), (0.4, 2.8), (0.3, 2.2), (0.5, 1.8)
_MARROW = (0.15, 1.6), (0.2, 1.8), (0.15, 1.4), (0.2, 1.3)
_PLEXUS = (0.3, 0.9), (1.2, 2.6), (0.6, 1.6), (1, 1.3)
_FLAT_GREY = (0.9, 1.06)
KINDS = {
    "air": _other(_OUT, (0,), (0, 0, 0, 0), *[(0, 0.04)] * 4),
    "cortex": _grey(Part.CORTEX, (3, 42), (62, 140, 128, 122)),
    "cerebellar_cortex": _grey(Part.CEREBELLAR_CORTEX, (8, 47), (65, 138, 126, 123)),
    "hippocampus": _grey(Part.HIPPOCAMPUS, (17, 53), (62, 148, 138, 124)),
    "amygdala": _grey(Part.AMYGDALA, (18, 54), (62, 148, 138, 124)),
    "caudate": _grey(Part.CAUDATE, (11, 26, 50, 58), (70, 132, 120, 120)),
    "putamen": _grey(Part.PUTAMEN, (12, 51, 30, 62), (78, 116, 108, 116)),
    "pallidum": _grey(Part.PALLIDUM, (13, 52), (92, 84, 82, 100)),
    "thalamus": _grey(Part.THALAMUS, (10, 49), (82, 117, 110, 112)),
    "white_matter": Kind((2, 41), Matter.WM, Part.CEREBRAL_WHITE, (100, 100, 100, 100)),
    "cerebellar_white": Kind((7, 46), Matter.WM, Part.CEREBELLAR_WHITE, (100, 100, 100, 100)),
    "brainstem": Kind((16, 28, 60, 85), Matter.WM, Part.BRAINSTEM, (93, 108, 107, 105)),
    "lesion": Kind((25, 57, 77), Matter.LESION, Part.CEREBRAL_WHITE, (66, 190, 185, 138)),
    "ventricles": Kind((4, 5, 43, 44), Matter.CSF, Part.LATERAL_VENTRICLES, (20, 300, 22, 128)),
    "midline_ventricles": Kind((14, 15, 72), Matter.CSF, Part.MIDLINE_VENTRICLES, (20, 300, 22, 128)),
    "csf": Kind((24,), Matter.CSF, Part.OUTER_CSF, (22, 280, 26, 124)),
    "spinal_csf": _other(_OUT, (604,), (22, 280, 26, 124)),
    "choroid_plexus": Kind((136, 137, 163, 164), _IN, Part.LATERAL_VENTRICLES, (52, 200, 115, 120), _PLEXUS),
    "dura": _other(_IN, (600,), (42, 90, 55, 70), *_DURA),
    "falx": _other(Matter.CSF, (602,), (36, 170, 45, 90), *_DURA),
    "sinus": _other(_IN, (603,), (52, 55, 45, 60), *_VEIN),
    "vein": _other(_OUT, (514,), (52, 55, 45, 60), *_VEIN),
    "artery": _other(_OUT, (502,), (85, 25, 25, 30), (0.2, 1.8), (0.1, 1), (0.1, 0.7), (0.1, 0.9)),
    "eye": _other(_OUT, (506,), (22, 290, 30, 125), (0.1, 0.4), (2, 3.5), (0.1, 0.6), (1, 1.4)),
    "nerve": _other(_OUT, (512, 530), (85, 105, 105, 102), (0.7, 1), (0.9, 1.2), (0.9, 1.2), (0.9, 1.1)),
    "muscle": _other(_OUT, (507, 508), (56, 55, 65, 85), (0.35, 0.9), (0.3, 1), (0.4, 1.1), (0.6, 1.1)),
    "fat": _other(_OUT, (601,), (160, 190, 170, 150), *_FAT),
    "scalp_fat": _other(_OUT, (605,), (160, 190, 170, 150), *_FAT),
    "mucosa": _other(_OUT, (509,), (62, 190, 140, 120), (0.4, 1.1), (1, 2.5), (0.8, 1.8), (0.9, 1.4)),
    "skin": _other(_OUT, (511,), (105, 125, 120, 115), (0.4, 1.4), (0.4, 2), (0.4, 1.7), (0.6, 1.5)),
    "bone": _other(_OUT, (515,), (12, 14, 12, 14), (0.03, 0.3), (0.03, 0.3), (0.03, 0.3), (0.03, 0.3)),
    "diploe": _other(_OUT, (606,), (40, 45, 40, 40), *_MARROW),
    "marrow": _other(_OUT, (516,), (100, 115, 100, 100), *_MARROW),
}
INDEX = {name: index for index, name in enumerate(KINDS)}
MATTER_OF = np.array([kind.matter for kind in KINDS.values()], np.uint8)
PART_OF = np.array([kind.part for kind in KINDS.values()], np.uint8)
KIND_OF_LABEL = np.zeros(607, np.uint8)
for _index, _kind in enumerate(KINDS.values()):
    KIND_OF_LABEL[list(_kind.labels)] = _index


def by_kind(values: dict[str, float], otherwise: float = 0.0) -> Array:
    """A table that a kind's index looks up."""
    return np.array([values.get(name, otherwise) for name in KINDS], np.float32)


def names_of(*matter: Matter) -> tuple[str, ...]:
    return tuple(name for name, kind in KINDS.items() if kind.matter in matter)


def typical_intensities(contrast: str) -> dict[str, float]:
    """With WM at 100."""
    return {name: float(kind.typical[CONTRASTS.index(contrast)]) for name, kind in KINDS.items()}


def draw_intensities(
    contrast: str, rng: np.random.Generator, gadolinium: bool = False, flat: bool = False
) -> dict[str, float]:
    """Those of some scanner and sequence, with WM at 1. In a ``flat`` T1w, GM looks like WM."""
    uniform, column = rng.uniform, CONTRASTS.index(contrast)
    grey = uniform(*(_FLAT_GREY if flat else ((0.42, 0.93), (1.08, 1.7), (1.02, 1.5), (1.06, 1.35))[column]))
    fluid = uniform(*((0.08 * grey, 0.72 * grey), (1.3 * grey, 3 * grey), (0.03, 0.55), (0.7, 1.5))[column])
    if contrast == "T1w" and not flat and uniform() < 0.14:
        # After an inversion, CSF may still point the other way, and cancel the tissue beside it.
        fluid = uniform(-0.3, 0.05)
    lesion = uniform(*((grey - 0.25, 0.5 * grey + 0.42), (1.05, 1.6), (1.02, 1.65), (1.03, 1.3))[column])
    iron = uniform(0, 0.3) * (contrast in ("T2w", "FLAIR"))

    def towards_grey(low: float, high: float) -> float:
        return 1 + uniform(low, high) * (grey - 1)

    limbic = towards_grey(0.85, 1.15) + uniform(0, 0.2) * (contrast in ("T2w", "FLAIR"))
    found = {name: uniform(*kind.ranges[column]) for name, kind in KINDS.items() if kind.ranges} | {
        "cortex": grey,
        "cerebellar_cortex": towards_grey(0.65, 1.2) + uniform(0, 0.1) * (contrast == "FLAIR"),
        "hippocampus": limbic,
        "amygdala": limbic + uniform(-0.1, 0.1) * (grey - 1),
        "caudate": towards_grey(0.6, 1.05),
        "putamen": towards_grey(0.35, 1) - iron / 2,
        "pallidum": towards_grey(0, 0.5) - 1.4 * iron,
        "thalamus": towards_grey(0.25, 0.85),
        "white_matter": 1.0,
        "cerebellar_white": towards_grey(-0.05, 0.35),
        "brainstem": towards_grey(-0.05, 0.5),
        "lesion": lesion * (grey if column else 1),
        "ventricles": fluid,
        "midline_ventricles": fluid + uniform(0, 0.4) ** 2 * (grey - fluid),
        "csf": fluid + uniform(0, 0.6) ** 2 * (grey - fluid),
    }
    found["spinal_csf"] = found["csf"]
    found["falx"] += uniform(0, 1) * (found["csf"] - found["falx"])
    found["dura"] += max(uniform(-1, 1), 0) * (found["csf"] - found["dura"])
    found["diploe"] += uniform(0, 1) ** 0.5 * (found["bone"] - found["diploe"])
    found["fat"] += uniform(0, 1) ** 2 * (found["muscle"] - found["fat"])
    if flat:  # A spin echo, in which the marrow and the scalp outshine the brain.
        found |= {name: uniform(0.45, 0.9) * grey for name in ("csf", "spinal_csf")}
        found |= {"diploe": uniform(0.5, 1.7), "bone": uniform(0.1, 0.55), "scalp_fat": uniform(1.5, 3.2)}
    if gadolinium:
        found |= {name: uniform(0.9, 2.2) for name in ("sinus", "vein", "artery", "mucosa", "choroid_plexus")}
        found |= {name: uniform(0.5, 1.6) for name in ("dura", "falx")}
    return found
