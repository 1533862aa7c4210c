"""The files below a study's subjects, and what their names say."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from ...errors import InputError
from ..files.names import image_stem

SCAN_SUFFIXES = ("T1w", "UNIT1", "T2w", "PDw", "FLAIR")
MASK_SUFFIXES = ("roi", "mask")
DERIVED = {"desc", "label", "seg", "space"}
"""A result's name gains these entities, so a raw scan's must not have them."""

_IMAGE = re.compile(r"\.(nii|hdr|mgh|mgz|mnc|nrrd|mha)\b", re.IGNORECASE)
_SCAN_WORD = re.compile(r"(?:^|_)(t1|t2|pd|unit1|flair)w?(?![a-z0-9-])", re.IGNORECASE)
_LESIONS = "lesion|tumou?r|stroke|infarct|resection"
_LESION_WORD = re.compile(rf"(?:^|_)(?:label-|desc-)?[a-z0-9]*(?:{_LESIONS})", re.IGNORECASE)
# Whole labels only, so that "perilesional" is none. L is the abbreviation in BIDS.
_LESION_LABEL = re.compile(rf"_(?i:(label-|desc-)?(wm|ms|stroke)?({_LESIONS})s?\d*(mask)?)_|_label-L_")
_DEEPEST = 3


@dataclass(frozen=True)
class BidsFile:
    """An image, by its path below the study's top folder."""

    path: Path

    @property
    def subject(self) -> str:
        return self.path.parts[0]

    @property
    def session(self) -> str | None:
        """The folder's name, such as ``ses-1``."""
        return next((part for part in self.path.parts[1:-1][:1] if part.startswith("ses-")), None)

    @cached_property
    def suffix(self) -> str:
        return image_stem(self.path).rpartition("_")[2]

    @cached_property
    def entities(self) -> dict[str, str]:
        pairs = (part.partition("-") for part in image_stem(self.path).split("_"))
        return {key: value.lstrip("0") if key == "run" else value for key, dash, value in pairs if dash}

    @cached_property
    def names_a_lesion(self) -> bool:
        return bool(_LESION_LABEL.search(self.path.name))

    @cached_property
    def resembles(self) -> str | None:
        """The suffix that it has or was probably meant to have; ``roi`` for any mask, None for no input."""
        if self.suffix in SCAN_SUFFIXES:
            return self.suffix
        is_mask = self.suffix in MASK_SUFFIXES and self.path.parent.name == "anat"
        if is_mask or _LESION_WORD.search(self.path.name):
            return "roi"
        word = _SCAN_WORD.search(self.path.name)
        return (
            next(suffix for suffix in SCAN_SUFFIXES if suffix.startswith(word[1].upper())) if word else None
        )

    @property
    def flaw(self) -> str | None:
        """Why BIDS does not take it for what it resembles."""
        if self.path.parent.parts != tuple(filter(None, [self.subject, self.session, "anat"])):
            return "not in sub-*/[ses-*/]anat"
        if not self.path.name.endswith((".nii", ".nii.gz")):
            return "the name does not end in .nii or .nii.gz"
        if self.suffix not in (*SCAN_SUFFIXES, *MASK_SUFFIXES):
            return f"the name's last part is not _{self.resembles}"
        return None

    def matches(self, query: Mapping[str, list[Any]]) -> bool:
        """Whether it answers a query from :func:`checked_query`."""
        if not query:
            return True
        from bids.layout import parse_file_entities

        # Only the path below the study: pybids would take a folder /data/run-2 for an entity.
        own = parse_file_entities(f"/{self.path.as_posix()}", entities=list(_known_entities().values()))
        own |= {"suffix": self.suffix, "extension": self.path.name.removeprefix(image_stem(self.path))}
        return all(own.get(key) in values or (key in own and "*" in values) for key, values in query.items())


def is_image(name: str) -> bool:
    return bool(_IMAGE.search(name)) and not name.startswith(".")


def list_images(root: Path, folder: Path) -> Iterator[BidsFile]:
    """Every image in and below ``folder``, through links, and with links that dangle as DataLad's do."""
    try:
        entries = sorted(os.scandir(root / folder), key=lambda entry: entry.name)
    except FileNotFoundError:
        return
    for entry in entries:
        if not entry.is_dir():
            if is_image(entry.name):
                yield BidsFile(folder / entry.name)
        elif len(folder.parts) <= _DEEPEST and not entry.name.startswith("."):
            try:
                yield from list_images(root, folder / entry.name)
            except PermissionError:  # Other kinds of data may be closed to this user.
                if entry.name.startswith(("anat", "ses-")):
                    raise


def checked_query(name: str, query: Mapping[str, Any], suffixes: tuple[str, ...]) -> dict[str, list[Any]]:
    """One query of a filter file, with a list of values in pybids' types for each entity."""
    checked = {}
    for entity, given in query.items():
        if entity not in _known_entities():
            raise InputError(
                f"the filter for {name} names {entity!r}, which is no entity; "
                "use pybids' names, such as acquisition, session, reconstruction or run"
            )
        values = [None if v is None else str(v) for v in (given if isinstance(given, list) else [given])]
        if entity == "suffix" and not set(values) <= set(suffixes):
            raise InputError(
                f"the filter for {name} asks for another suffix; it can be {', '.join(suffixes)}"
            )
        numeric = _known_entities()[entity].dtype is not str
        if numeric and not all(v is None or v == "*" or v.isdecimal() for v in values):
            raise InputError(f"the filter for {name} has {entity} {given!r}; give whole numbers")
        checked[entity] = [v if v is None or v == "*" else _typed(entity, v, numeric) for v in values]
    return checked


def _typed(entity: str, value: str, numeric: bool) -> int | str:
    if entity == "extension":
        return f".{value.lstrip('.')}"
    return int(value) if numeric else value


@cache
def _known_entities() -> dict[str, Any]:
    from bids.layout.models import Config

    return {**Config.load("derivatives").entities, **Config.load("bids").entities}
