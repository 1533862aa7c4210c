"""How file names are taken apart."""

import re
from os import PathLike
from pathlib import Path
from typing import TypeAlias

__all__ = ["PathName", "image_stem", "name_contrast", "output_stem"]

PathName: TypeAlias = str | PathLike[str]

_EXTENSION = re.compile(r"(\.(nii|hdr|img|mgh|mgz|mnc))?(\.(gz|bz2))?$", re.IGNORECASE)
_CONTRASTS = {"t1w": "T1w", "t2w": "T2w", "pdw": "PDw", "flair": "FLAIR"}
_SUFFIX = re.compile(r"(?<=.)_(T1w|T2w|PDw|FLAIR|UNIT1|T1map|T2map|PDmap)$", re.IGNORECASE)


def image_stem(path: PathName) -> str:
    """The file's name without its image extension: ``a.b_T1w.nii.gz`` gives ``a.b_T1w``."""
    name = Path(path).name
    return _EXTENSION.sub("", name, count=1) or name


def output_stem(path: PathName) -> str:
    """What the names of a scan's results start with: ``sub-01_T1w.nii.gz`` gives ``sub-01``."""
    return _SUFFIX.sub("", image_stem(path))


def name_contrast(path: PathName) -> str | None:
    """The contrast (T1w, T2w, PDw or FLAIR) that the name's BIDS suffix declares, if any."""
    return _CONTRASTS.get(image_stem(path).rpartition("_")[2].lower())
