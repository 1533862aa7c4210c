"""Find a scan's results in a folder that a run has written."""

import glob
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...core.tissues import TISSUES
from ...errors import InputError
from ..files.names import sidecar_path
from ..tables.text import read_json

_GREY = "_label-GM_probseg.nii"
_PLACES = ("", "anat/", "ses-*/anat/", "sub-*/anat/", "sub-*/ses-*/anat/")
_MOST_NAMED = 4


@dataclass(frozen=True)
class StoredResults:
    folder: Path
    stem: str

    def image(self, ending: str) -> Path:
        """The path of an image, which the user may have unpacked."""
        path = self.folder / f"{self.stem}_{ending}.nii.gz"
        return path.with_suffix("") if path.with_suffix("").exists() and not path.exists() else path

    def sidecar(self, ending: str) -> dict[str, Any]:
        """That of an image; empty if it has none."""
        path = sidecar_path(self.image(ending))
        return entries if path.exists() and isinstance(entries := read_json(path), dict) else {}

    @property
    def fraction_files(self) -> list[Path]:
        return [self.image(f"label-{tissue}_probseg") for tissue in TISSUES]

    @property
    def corrected_file(self) -> Path | None:
        """A corrected scan: the T1w, if there are several."""
        found = sorted(self.folder.glob(f"{glob.escape(self.stem)}_desc-preproc_*.nii*"))
        return min(found, key=lambda path: "_T1w." not in path.name, default=None)


def find_results(folder: Path, like: str, stem: str | None = None) -> StoredResults:
    """Those of the scan ``stem``, or else of the only one of the subject and session that ``like`` names."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder; give the one that segment or bids wrote")
    paths = sorted(path for place in _PLACES for path in folder.glob(f"{place}*{_GREY}*"))
    found = list(dict.fromkeys(StoredResults(path.parent, path.name.rpartition(_GREY)[0]) for path in paths))
    if stem:
        if not (found := [one for one in found if one.stem == stem]):
            raise InputError(f"{folder} has no {stem}{_GREY}.gz; check the name of the scan")
        return found[0]
    # Fractions on another grid may lie beside a scan's own, which alone have a brain mask.
    found = [one for one in found if "_space-" not in one.stem]
    found = [one for one in found if one.image("desc-brain_mask").exists()] or found
    if not found:
        raise InputError(f"{folder} has no *{_GREY}.gz; give the folder that segment or bids wrote")
    if (subject := _entity(like, "sub")) and not (
        found := [one for one in found if _entity(one.stem, "sub") == subject]
        or [one for one in found if not _entity(one.stem, "sub")]
    ):
        raise InputError(
            f"{folder} has no results of {subject}, to whom {like} belongs by its name; "
            "segment that person's scan, or name another with --scan"
        )
    found = [one for one in found if _entity(one.stem, "ses") == _entity(like, "ses")] or found
    if len(found) > 1:
        names = ", ".join(one.stem for one in found[:_MOST_NAMED]) + ", ..." * (len(found) > _MOST_NAMED)
        raise InputError(f"{folder} has the results of {len(found)} scans ({names}); choose one with --scan")
    return found[0]


def _entity(name: str, key: str) -> str | None:
    return match[1] if (match := re.search(rf"(?:^|_)({key}-[^_.]+)", name)) else None
