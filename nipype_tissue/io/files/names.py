"""How file names are taken apart."""

import re
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TypeAlias

PathName: TypeAlias = str | PathLike[str]

_EXTENSION = re.compile(r"(\.(nii|hdr|img|mgh|mgz|mnc))?(\.(gz|bz2))?$", re.IGNORECASE)
_CONTRASTS = {"t1w": "T1w", "t2w": "T2w", "pdw": "PDw", "flair": "FLAIR"}
_T1, _T2, _PD = (rf"(?:(?<![a-z])|(?<=[23]d)|(?<=\b[se])){word}w?(?![a-z0-9])" for word in ("t1", "t2", "pd"))
# The first that matches counts: a T1 FLAIR is T1-weighted, and a T2 FLAIR is a FLAIR.
_HINTS = (
    (r"mp.?2?.?rage|spgr|bravo", "T1w"),
    (rf"t2.?(star|\*)|t[12].?(map|rho)|swi|dwi|bold|{_PD}.?{_T2}", None),
    (_T1, "T1w"),
    (r"flair|dark.?fluid|da-fl", "FLAIR"),
    (rf"{_PD}|proton", "PDw"),
    (rf"{_T2}|(?<![a-z])(tse|fse|frfse)(?![a-z])", "T2w"),
)
_SUFFIX = re.compile(r"(?<=.)_(T1w|T2w|PDw|FLAIR|UNIT1|T1map|T2map|PDmap)$", re.IGNORECASE)


def image_stem(path: PathName) -> str:
    """The file's name without its image extension: ``a.b_T1w.nii.gz`` gives ``a.b_T1w``."""
    name = Path(path).name
    return _EXTENSION.sub("", name, count=1) or name


def output_stem(path: PathName) -> str:
    """What the names of a scan's results start with: ``sub-01_T1w.nii.gz`` gives ``sub-01``."""
    return _SUFFIX.sub("", image_stem(path))


def series_stem(paths: Sequence[PathName]) -> str:
    """The parts that all these names share, less a BIDS suffix; if there are none, the first one's stem.

    ``sub-01_echo-1_MESE.nii`` and ``sub-01_echo-2_MESE.nii`` give ``sub-01``.
    """
    first, *others = (image_stem(path).split("_") for path in paths)
    if first[0].startswith("sub-"):
        first = [part for part in first if "-" in part]
    return "_".join(part for part in first if all(part in other for other in others)) or output_stem(paths[0])


def declared_contrast(path: PathName) -> str | None:
    """The contrast (T1w, T2w, PDw or FLAIR) that the name's BIDS suffix declares, if any."""
    stem = image_stem(path).lower()
    return None if stem.endswith("_t1_flair") else _CONTRASTS.get(stem.rpartition("_")[2])


def name_contrast(path: PathName) -> str | None:
    """The declared contrast, or else the one that a scanner's usual words hint at."""
    if declared := declared_contrast(path):
        return declared
    name = re.sub(r"(sub|ses)-[a-z0-9]+", "", image_stem(path).lower())
    return next((contrast for words, contrast in _HINTS if re.search(words, name)), None)


def sidecar_path(path: Path) -> Path:
    """The JSON file that goes with an image or a table."""
    stem = image_stem(path)
    return path.with_name(f"{path.stem if stem == path.name else stem}.json")
