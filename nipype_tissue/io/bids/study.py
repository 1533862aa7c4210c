"""Find the scans of a BIDS study, and account for every file that looks like one."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...errors import InputError
from ..files.names import PathName, output_stem
from ._files import DERIVED, MASK_SUFFIXES, SCAN_SUFFIXES, BidsFile, checked_query, is_image, list_images
from ._pairing import choose_channel, choose_lesion_mask, why_no_lesion_mask
from .provenance import read_records, recorded_inputs
from .scans import Study, StudyScan

_VALID_STEM = re.compile(r"[a-z]+-[a-zA-Z0-9+]+(_[a-z]+-[a-zA-Z0-9+]+)*")


@dataclass(frozen=True)
class _Choice:
    """What the user has asked for."""

    by_name: bool
    sessions: list[str]
    suffixes: list[str]
    """Of the scans to segment. A folder gives those of the first suffix that it has."""
    channels: list[str]
    queries: dict[str, dict[str, list[Any]]]
    """By suffix, with all masks under ``roi``."""

    @property
    def wanted(self) -> str:
        return f"{'matching ' * bool(self.queries[self.suffixes[0]])}{self.suffixes[0]} scan"


def find_scans(
    bids_dir: PathName,
    *,
    participants: Collection[str] = (),
    sessions: Collection[str] = (),
    channels: Sequence[str] = (),
    filters: Mapping[str, Mapping[str, Any]] | None = None,
    suffix: str | None = None,
    results_dir: PathName | None = None,
) -> Study:
    """Every magnitude T1w scan, with the channels and the lesion mask that go with it.

    Parameters
    ----------
    participants, sessions
        Labels, with or without ``sub-`` and ``ses-``. By default, all.
    channels
        Further suffixes to pair with each scan: T2w, PDw or FLAIR.
    filters
        For ``t1w``, ``t2w``, ``pdw``, ``flair`` or ``roi``, the entities to ask pybids for, as in
        fMRIPrep's filter file: None means absent, and ``*`` any value.
    suffix
        The scans to segment: T1w, UNIT1, T2w, PDw or FLAIR. By default T1w, or UNIT1 where there is none.
    results_dir
        For the group level: scans with results here count even if their raw folders are gone.
    """
    root = Path(bids_dir).resolve()
    records = read_records(Path(results_dir)).values() if results_dir else ()
    recorded = [[BidsFile(path) for path in recorded_inputs(record)] for record in records]
    subjects = _subjects(root, participants, {files[0].subject for files in recorded})
    if not suffix and len(earlier := {files[0].suffix for files in recorded} - {"T1w", "UNIT1"}) == 1:
        suffix = earlier.pop() if all(files[0].suffix in earlier for files in recorded) else None
    choice = _choice(bool(participants), sessions, channels, filters or {}, suffix)

    study, remembered = Study(root), defaultdict(list)
    for sources in recorded:
        remembered[sources[0].subject].append(sources)
    seen_sessions = set()
    for subject in subjects:
        try:
            files = list(list_images(root, Path(subject)))
        except OSError as error:
            study.problems[subject] = (
                f"{error.filename} cannot be read ({error.strerror}); check its permissions"
            )
            continue
        files += _gone(files, remembered[subject], choice, study)
        present = {path.name for path in (root / subject).glob("ses-*") if path.is_dir()}
        present |= {file.session for file in files if file.session}
        seen_sessions |= present
        _add_subject(study, subject, files, present, choice)
    if not participants:
        _note_strays(study)
    for file in (file for sources in recorded for file in sources):
        study.unused.pop(file.path.as_posix(), None)

    if absent := [session for session in choice.sessions if session not in seen_sessions]:
        raise InputError(f"no chosen subject of {root} has the session {absent[0][4:]!r}; check the label")
    if not study.scans and all(f"no {choice.wanted}" in why for why in study.problems.values()):
        raise InputError(f"{root} has no {choice.suffixes[0]} scan for the chosen subjects; {_remedy(study)}")
    return study


def _subjects(root: Path, asked: Collection[str], recorded: set[str]) -> list[str]:
    if not (root.is_dir() or recorded):
        raise InputError(f"{root} is not a folder; give the top folder of a BIDS data set")
    present = sorted(recorded | {path.name for path in root.glob("sub-*") if path.is_dir()})
    if not present:
        raise InputError(f"{root} has no sub-* folders; give the top folder of a BIDS data set")
    names = sorted({f"sub-{label.removeprefix('sub-')}" for label in asked})
    if missing := sorted(set(names) - set(present)):
        padded = [name[4:] for name in present if name[4:].lstrip("0") == missing[0][4:].lstrip("0")]
        remedy = (
            f"did you mean {padded[0]}? Spreadsheets drop leading zeros" if padded else "check the labels"
        )
        raise InputError(f"{root} has no {', '.join(missing[:10])}; {remedy}")
    return names or present


def _choice(
    by_name: bool,
    sessions: Collection[str],
    channels: Sequence[str],
    filters: Mapping[str, Mapping[str, Any]],
    suffix: str | None,
) -> _Choice:
    if unknown := [name for name in (suffix or "T1w", *channels) if name not in SCAN_SUFFIXES]:
        raise InputError(f"{unknown[0]!r} scans cannot be segmented; choose from {', '.join(SCAN_SUFFIXES)}")
    main = checked_query("t1w", filters.get("t1w", {}), SCAN_SUFFIXES)
    stated = main.pop("suffix", None)
    suffixes = [suffix] if suffix else stated or ["T1w", "UNIT1"]
    queries = {"roi": checked_query("roi", filters.get("roi", {}), MASK_SUFFIXES)}
    for name in SCAN_SUFFIXES:
        if name in ("T1w", "UNIT1") or (stated and not suffix and name in stated):
            queries[name] = main
        else:
            queries[name] = checked_query(name.lower(), filters.get(name.lower(), {}), (name,))
    labels = [f"ses-{label.removeprefix('ses-')}" for label in sessions]
    further = [name for name in dict.fromkeys(channels) if name not in suffixes]
    return _Choice(by_name, labels, suffixes, further, queries)


def _gone(
    files: Sequence[BidsFile], remembered: Sequence[Sequence[BidsFile]], choice: _Choice, study: Study
) -> list[BidsFile]:
    """The sources of earlier results whose folders hold no image any more."""
    folders = {file.path.parent for file in files}
    scans = {(file.path.parent, output_stem(file.path)) for file in files if file.suffix in SCAN_SUFFIXES}
    for first, *_ in remembered:
        chosen = not choice.sessions or first.session in choice.sessions
        if (
            chosen
            and first.path.parent in folders
            and (first.path.parent, output_stem(first.path)) not in scans
        ):
            study.problems[output_stem(first.path)] = f"{first.path.name} is no longer in the study"
    gone = (file for sources in remembered if sources[0].path.parent not in folders for file in sources)
    return list(dict.fromkeys(file for file in gone if file.path.parent not in folders))


def _add_subject(
    study: Study, subject: str, files: Sequence[BidsFile], sessions: set[str], choice: _Choice
) -> None:
    reasons = {file: _why_not(file, choice) for file in files if file.resembles}
    fit = [file for file, why in reasons.items() if why is None]
    scans = _main_scans(fit, choice)
    chosen = [scan for scan in scans if not choice.sessions or scan.session in choice.sessions]
    used = {study.root / scan.path for scan in chosen}
    for scan in chosen:
        try:
            _check_name(study.root, scan, scans)
            study.scans.append(_gather(study.root, scan, reasons, choice))
            used.update(study.scans[-1].sources)
        except InputError as error:
            study.problems[output_stem(scan.path)] = str(error)

    for file, why in reasons.items():
        in_scope = not choice.sessions or file.session in (*choice.sessions, None)
        if in_scope and study.root / file.path not in used:
            study.unused[file.path.as_posix()] = why or _why_left_over(file, choice)

    has_any = any(file.suffix in choice.suffixes and not file.flaw for file in files)
    if not chosen and (choice.by_name or not has_any):
        study.problems[subject] = f"{study.root / subject} has no {choice.wanted} in an anat folder"
        if choice.sessions and has_any:
            study.problems[subject] += f" of {' or '.join(choice.sessions)}"
        return
    for session in sorted(set(choice.sessions or sessions) - {scan.session for scan in chosen}):
        if session in sessions and choice.sessions:
            study.problems[f"{subject}_{session}"] = (
                f"{study.root / subject / session} has no {choice.wanted}"
            )
        else:
            why = f"no {choice.wanted} in the session" if session in sessions else "no such session"
            study.unused[f"{subject}/{session}"] = why


def _why_not(file: BidsFile, choice: _Choice) -> str | None:
    """What rules a file out, whatever lies beside it."""
    if file.flaw:
        return file.flaw
    kind = "roi" if file.suffix in MASK_SUFFIXES else file.suffix
    if kind not in (*choice.suffixes, *choice.channels, "roi"):
        return (
            f"not asked for; --suffix {kind}{f' or --channels {kind}' * (kind in SCAN_SUFFIXES[2:])} takes it"
        )
    if not file.matches(query := choice.queries[kind]):
        return "left out by the filter"
    if kind == "roi":
        return why_no_lesion_mask(file, choice.suffixes[0], query)
    return None if "part" in query or file.entities.get("part", "mag") == "mag" else "not a magnitude image"


def _why_left_over(file: BidsFile, choice: _Choice) -> str:
    if file.suffix in choice.suffixes and choice.sessions and not file.session:
        return "in no session"
    if file.suffix in choice.suffixes:
        return f"the {choice.suffixes[0]} beside it is segmented instead"
    if file.suffix in MASK_SUFFIXES:
        return "not the mask of any scan that is segmented; give it that scan's folder and entities"
    return "not the closest match of any scan in its session; a filter can name another session"


def _main_scans(fit: Sequence[BidsFile], choice: _Choice) -> list[BidsFile]:
    ranks = {file: choice.suffixes.index(file.suffix) for file in fit if file.suffix in choice.suffixes}
    return [
        file
        for file, rank in ranks.items()
        if rank == min(other for peer, other in ranks.items() if peer.session == file.session)
    ]


def _check_name(root: Path, scan: BidsFile, peers: Sequence[BidsFile]) -> None:
    """Refuse a name from which valid and unique names of results do not follow."""
    path, stem, entities = root / scan.path, output_stem(scan.path), scan.entities
    place = "_".join(scan.path.parts[:-2])
    if not _VALID_STEM.fullmatch(stem) or len(entities) != len(stem.split("_")) or DERIVED & entities.keys():
        raise InputError(
            f"{path} does not have the name of a raw BIDS scan, whose labels hold only letters and digits "
            "and which has no desc or space; rename it, or filter it out"
        )
    if place != "_".join(
        f"{key}-{entities[key]}" for key in ("sub", "ses") if key in entities
    ) or not stem.startswith(place):
        raise InputError(f"{path} lies in a folder that is not its own; its name must start with {place}_")
    for peer in peers:
        # Some file systems do not tell capitals from small letters.
        if peer != scan and peer.session == scan.session and output_stem(peer.path).lower() == stem.lower():
            raise InputError(
                f"{path} and {peer.path.name} would give results of one name; remove or rename one"
            )


def _gather(
    root: Path,
    scan: BidsFile,
    reasons: Mapping[BidsFile, str | None],
    choice: _Choice,
) -> StudyScan:
    fit = [file for file, why in reasons.items() if why is None]
    files, notes = [scan], list[str]()
    for suffix in choice.channels:
        anywhere = "session" in choice.queries[suffix]
        candidates = [f for f in fit if f.suffix == suffix and (anywhere or f.session == scan.session)]
        files += filter(None, [choose_channel(scan, suffix, candidates, notes)])

    masks = [file for file in fit if file.suffix in MASK_SUFFIXES]
    peers = [file for file in reasons if file.suffix in choice.suffixes and not file.flaw]
    lesion = choose_lesion_mask(root, scan, masks, peers, "session" in choice.queries["roi"])
    near = [f for f in reasons if f.resembles == "roi" and f.session in (scan.session, None)]
    if not lesion and (others := [f for f in near if f.names_a_lesion or f.suffix == "roi"]):
        why = reasons[others[0]] or "it is another scan's"
        notes.append(f"{scan.path.name} has no lesion mask, since {others[0].path.name} is not used: {why}")
    contrasts = tuple("T1w" if file.suffix == "UNIT1" else file.suffix for file in files)
    return StudyScan(
        tuple(root / f.path for f in files), contrasts, root / lesion.path if lesion else None, tuple(notes)
    )


def _note_strays(study: Study) -> None:
    for path in sorted(study.root.glob("*")):
        if path.name.startswith("sub-") and path.is_dir():
            continue
        if is_image(path.name) or (re.match(r"(?i)sub(j|ject)?[-_\d]", path.name) and path.is_dir()):
            study.unused[path.name] = "not a sub-* folder, and not in one"
        elif path.name.startswith("sub-") and not path.exists():
            study.problems[path.name] = f"{path} is a link that leads nowhere; fetch or mount its target"


def _remedy(study: Study) -> str:
    for name, why in study.unused.items():
        if is_image(Path(name).name) and BidsFile(Path(name)).resembles != "roi":
            return f"{name} is not used: {why}"
    return "they belong in sub-*/[ses-*/]anat; check the sessions too"
