"""Which further channels and which lesion mask go with a scan."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from ...errors import InputError
from ..images.scans import header_grid
from ._files import DERIVED, BidsFile

_OWN_SPACES = (None, "orig", "native", "anat", "individual", "scanner")


def choose_channel(
    scan: BidsFile, suffix: str, candidates: Sequence[BidsFile], notes: list[str]
) -> BidsFile | None:
    """The candidate whose name is most like the scan's."""
    if not (best := _closest(scan, candidates)):
        notes.append(f"{scan.path.name} has no {suffix} beside it, and is segmented without one")
    if best[1:]:
        notes.append(f"{scan.path.name} has {len(best)} {suffix} scans that fit; {best[0].path.name} is used")
    return next(iter(best), None)


def why_no_lesion_mask(mask: BidsFile, suffix: str, query: Mapping[str, object]) -> str | None:
    """What in its name rules a mask out. What the filter names, the user has vouched for."""
    if not (mask.names_a_lesion or query.keys() & {"label", "desc"}):
        return "not named as a lesion; rename it to label-lesion, or name its label in the filter for roi"
    if mask.entities.get("space") not in (*_OWN_SPACES, suffix, "T1w") and "space" not in query:
        return "not in the scan's space; if it is, name its space in the filter for roi"
    return None


def choose_lesion_mask(
    root: Path, scan: BidsFile, masks: Sequence[BidsFile], peers: Sequence[BidsFile], any_session: bool
) -> BidsFile | None:
    """The one of a subject's masks that was drawn on ``scan``. ``peers`` are all of the subject's scans."""
    folders = {peer.path.parent for peer in peers}

    def fits(mask: BidsFile) -> bool:
        # A mask that names a run or an acquisition was drawn on that scan alone.
        named = mask.entities.keys() - DERIVED - ({"ses"} if any_session else set())
        if any(scan.entities.get(key) != mask.entities[key] for key in named):
            return False
        if any_session or "ses" in named or mask.path.parent == scan.path.parent:
            return True
        if mask.session or mask.path.parent in folders:
            return False
        # It lies above the sessions, in each of which the head lay differently.
        return len(folders) == 1 or _on_one_grid(root / mask.path, root / scan.path)

    best = _closest(scan, list(filter(fits, masks)))
    best = [mask for mask in best if mask.path.name.lower().count("label-lesion_roi.")] or best
    if best[1:]:
        raise InputError(
            f"{root / best[0].path} and {best[1].path.name} are both masks of {scan.path.name}; "
            "merge them, or choose one with the filter for roi"
        )
    return next(iter(best), None)


def _on_one_grid(first: Path, second: Path) -> bool:
    try:
        return header_grid(first).matches(header_grid(second))
    except InputError:
        return False


def _closest(scan: BidsFile, candidates: Sequence[BidsFile]) -> list[BidsFile]:
    """Those that share the most entities, and then have the fewest others."""

    def likeness(file: BidsFile) -> tuple[bool, int, int]:
        own, other = scan.entities.items(), file.entities.items()
        return file.session == scan.session, len(other & own), -len(other - own)

    best = max(map(likeness, candidates), default=None)
    return [file for file in candidates if likeness(file) == best]
