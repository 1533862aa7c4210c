"""Find the scans of a BIDS study."""

import json
import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import InputError
from .names import PathName, output_stem

__all__ = ["Study", "StudyScan", "find_scans"]

_EXTENSIONS = [".nii", ".nii.gz"]
_PAIR = re.compile(r"([a-z]+)-([a-zA-Z0-9+]+)")
# A result's name gains these, so an input's must not have them.
_DERIVED = {"desc", "label", "seg", "space"}
_PLACE = ("sub", "ses")


@dataclass(frozen=True)
class StudyScan:
    """One T1w scan, and the files that go with it."""

    files: tuple[Path, ...]
    """The T1w, then any further channels."""
    contrasts: tuple[str, ...] = ("T1w",)
    lesion_file: Path | None = None
    notes: tuple[str, ...] = ()
    """Doubts about the choice of the other files."""

    @property
    def stem(self) -> str:
        """What its results' names start with: every entity of the T1w."""
        return output_stem(self.files[0])

    @property
    def sources(self) -> tuple[Path, ...]:
        """Every file that is read."""
        return (*self.files, self.lesion_file) if self.lesion_file else self.files


@dataclass(frozen=True)
class Study:
    """What was found in a BIDS folder."""

    root: Path
    scans: list[StudyScan] = field(default_factory=list)
    problems: dict[str, str] = field(default_factory=dict)
    """Why a subject or a scan is not among ``scans``."""


def find_scans(
    bids_dir: PathName,
    *,
    participants: Collection[str] = (),
    sessions: Collection[str] = (),
    channels: Sequence[str] = (),
    filters: Mapping[str, Mapping[str, Any]] | None = None,
) -> Study:
    """Every magnitude T1w scan, with the channels and the lesion mask that lie beside it.

    Parameters
    ----------
    participants, sessions
        Labels, with or without ``sub-`` and ``ses-``. By default, all.
    channels
        Further suffixes to pair with each T1w: T2w, PDw or FLAIR.
    filters
        For ``t1w``, ``t2w``, ``pdw``, ``flair`` or ``roi``, the entities to ask pybids for, as in
        fMRIPrep's filter file: None means absent, and ``*`` any value.
    """
    root = Path(bids_dir).resolve()
    subjects = _subjects(root, participants)
    sessions = [label.removeprefix("ses-") for label in sessions]
    for label in sessions:
        if not any((root / f"sub-{subject}" / f"ses-{label}").is_dir() for subject in subjects):
            raise InputError(f"no chosen subject of {root} has the session {label!r}; check the label")
    layout = _layout(root, subjects)
    channels = list(dict.fromkeys(channels))
    found = {suffix: _query(layout, suffix, filters or {}) for suffix in ("T1w", *channels, "roi")}

    study, seen = Study(root), set()
    for folder, paths in found["T1w"].items():
        if sessions and folder.parent.name.removeprefix("ses-") not in sessions:
            continue
        seen.add(folder.relative_to(root).parts[0])
        for path in paths:
            try:
                _check_name(path, root, paths)
                beside = {suffix: found[suffix].get(folder, []) for suffix in (*channels, "roi")}
                study.scans.append(_gather(path, beside))
            except InputError as error:
                study.problems[output_stem(path)] = str(error)
    narrowed = sessions or (filters or {}).get("t1w")
    for name in (f"sub-{subject}" for subject in subjects):
        if name not in seen and (participants or not narrowed):
            study.problems[name] = (
                f"{root / name} has no {'matching ' * bool(narrowed)}T1w scan in an anat folder"
            )
    if not seen:
        remedy = "check the sessions and the filter" if narrowed else "they belong in sub-*/[ses-*/]anat"
        raise InputError(f"{root} has no T1w scan for the chosen subjects; {remedy}")
    return study


def _subjects(root: Path, asked: Collection[str]) -> list[str]:
    if not root.is_dir():
        raise InputError(f"{root} is not a folder; give the top folder of a BIDS data set")
    present = sorted(path.name.removeprefix("sub-") for path in root.glob("sub-*") if path.is_dir())
    if not present:
        raise InputError(f"{root} has no sub-* folders; give the top folder of a BIDS data set")
    labels = sorted({label.removeprefix("sub-") for label in asked})
    if missing := sorted(set(labels) - set(present)):
        padded = [label for label in present if label.lstrip("0") == missing[0].lstrip("0")]
        remedy = (
            f"did you mean {padded[0]}? Spreadsheets drop leading zeros" if padded else "check the labels"
        )
        raise InputError(f"{root} has no {', '.join(f'sub-{label}' for label in missing[:10])}; {remedy}")
    return labels or present


def _layout(root: Path, subjects: Collection[str]) -> Any:
    """An index of these subjects' anat folders alone. Sidecars are not read, so a broken one does no harm."""
    from bids import BIDSLayout, BIDSLayoutIndexer
    from bids.config import get_option

    config = json.loads(Path(get_option("config_paths")["bids"]).read_text())
    config["entities"].append({"name": "label", "pattern": "_label-([a-zA-Z0-9+]+)"})
    for entity in config["entities"]:
        # pybids searches the whole path, and would take a folder /data/run-2 for an entity.
        entity["pattern"] = f"^{re.escape(str(root))}.*?{entity['pattern']}"
    chosen = "|".join(map(re.escape, subjects))
    others = re.compile(rf"^/(?!sub-(?:{chosen})(?:/ses-[^/]+)?(?:/anat(?:/[^/.][^/]*)?)?$)")
    indexer = BIDSLayoutIndexer(validate=False, index_metadata=False, ignore=[others])
    return BIDSLayout(root, validate=False, config=[config], indexer=indexer)


def _query(layout: Any, suffix: str, filters: Mapping[str, Mapping[str, Any]]) -> dict[Path, list[Path]]:
    """The matching files, by folder."""
    from bids.layout import Query

    default = {"label": ["lesion", "Lesion"], "space": None} if suffix == "roi" else {"part": ["mag", None]}
    query = {"datatype": "anat", "extension": _EXTENSIONS, **default, **filters.get(suffix.lower(), {})}
    known = layout.get_entities()
    for entity, given in query.items():
        if entity not in known:
            raise InputError(
                f"the filter for {suffix.lower()} names {entity!r}, which is no entity; "
                "use pybids' names, such as acquisition, session, reconstruction or run"
            )
        values = given if isinstance(given, list) else [given]
        if known[entity].dtype is not str and not all(v in (None, "*") or str(v).isdecimal() for v in values):
            raise InputError(f"the filter for {suffix.lower()} has {entity} {given!r}; give whole numbers")
        query[entity] = [Query.NONE if v is None else Query.ANY if v == "*" else str(v) for v in values]
    folders = defaultdict(list)
    if query.pop("suffix", [suffix]) != [suffix]:
        raise InputError(f"the filter for {suffix.lower()} asks for another suffix; it can only be {suffix}")
    for path in sorted(map(Path, layout.get(suffix=suffix, return_type="filename", **query))):
        folders[path.parent].append(path)
    return folders


def _entities(path: Path) -> dict[str, str]:
    pairs = (_PAIR.fullmatch(part) for part in path.name.split("_"))
    return {pair[1]: pair[2].lstrip("0") if pair[1] == "run" else pair[2] for pair in pairs if pair}


def _check_name(path: Path, root: Path, neighbours: Sequence[Path]) -> None:
    """Refuse a name from which valid and unique names of results do not follow."""
    stem, place = output_stem(path), "_".join(path.relative_to(root).parts[:-2])
    parts, entities = stem.split("_"), _entities(path)
    named = "_".join(f"{key}-{entities[key]}" for key in _PLACE if key in entities)
    if len(entities) != len(parts) or _DERIVED & entities.keys():
        raise InputError(f"{path} does not have the name of a raw BIDS scan; rename it, or filter it out")
    if named != place or not stem.startswith(place):
        raise InputError(f"{path} lies in a folder that is not its own; its name must start with {place}_")
    # Some file systems do not tell capitals from small letters.
    if twins := [p.name for p in neighbours if p != path and output_stem(p).lower() == stem.lower()]:
        raise InputError(f"{path} and {twins[0]} would give results of one name; remove or rename one")


def _gather(path: Path, beside: Mapping[str, Sequence[Path]]) -> StudyScan:
    own = _entities(path)
    files, contrasts, notes = [path], ["T1w"], []
    for suffix, candidates in beside.items():
        if suffix == "roi":
            continue
        if not (best := _closest(own, candidates)):
            notes.append(f"{path.name} has no {suffix} beside it, and is segmented without one")
            continue
        files.append(best[0])
        contrasts.append(suffix)
        if best[1:]:
            notes.append(f"{path.name} has {len(best)} {suffix} scans that fit; {best[0].name} is used")

    # A mask that names a run or an acquisition was drawn on that scan alone.
    fitting = [roi for roi in beside["roi"] if _drawn_on(_entities(roi), own)]
    lesions = _closest(own, fitting)
    if lesions[1:]:
        raise InputError(f"{lesions[0]} and {lesions[1].name} are both masks of {path.name}; remove one")
    if beside["roi"] and not lesions:
        notes.append(f"{beside['roi'][0].name} is another scan's, so {path.name} has no lesion mask")
    return StudyScan(tuple(files), tuple(contrasts), lesions[0] if lesions else None, tuple(notes))


def _drawn_on(mask: Mapping[str, str], scan: Mapping[str, str]) -> bool:
    return all(scan.get(key) == value for key, value in mask.items() if key not in _DERIVED)


def _closest(own: Mapping[str, str], candidates: Sequence[Path]) -> list[Path]:
    """Those that share the most entities, and then have the fewest others."""

    def likeness(path: Path) -> tuple[int, int]:
        other = _entities(path).items()
        return len(other & own.items()), -len(other - own.items())

    best = max(map(likeness, candidates), default=None)
    return [path for path in candidates if likeness(path) == best]
