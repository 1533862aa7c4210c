"""The template, the atlases and the demo scan. Each folder's NOTICE has its source and licence."""

from pathlib import Path

__all__ = ["NUCLEI", "demo_path", "template_path"]

NUCLEI = ("1mm_thalamus", "1mm_pallidum", "1mm_putamen")
"""The template's maps of grey nuclei, by their names for :func:`template_path`."""

_FOLDER = Path(__file__).parent

NETWORK = _FOLDER / "network" / "weights.npz"
HEAD_OUTLINE = _FOLDER / "head_atlas" / "outline_2mm.npz"
HEAD_STRUCTURES = _FOLDER / "head_atlas" / "structures_1mm.npz"
PARCELS = _FOLDER / "desikan_killiany" / "parcels_1mm.nii.gz"


def template_path(name: str) -> Path:
    """A file of the ICBM 2009c template, such as ``"2mm_T1w"``, ``"2mm_brain_mask"`` or ``"2mm_gm"``."""
    files = {
        path.name.removeprefix("mni2009c_").removesuffix(".nii.gz"): path
        for path in sorted((_FOLDER / "icbm2009c").glob("*.nii.gz"))
    }
    if name not in files:
        raise ValueError(f"no template image is called {name!r}; choose from {', '.join(files)}")
    return files[name]


def demo_path() -> Path:
    """The Colin27 head: a 1 mm T1w scan."""
    return _FOLDER / "colin27" / "colin27_T1w.nii.gz"
