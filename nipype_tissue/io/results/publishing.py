"""Give a set of results their final names, all together."""

import filecmp
import glob
import os
import shutil
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ...core.numerics.threads import map_threads
from ...errors import InputError
from ..files.atomic import exclusive, naming, partial_path, remove_abandoned
from ..files.compression import open_compressed
from ..files.names import sidecar_path
from ..tables.text import json_bytes
from .contents import Content

LESION_CHANGE = "desc-lesionchange_dseg"
"""Named as a scan's own label images are, but it belongs to the comparison of visits."""


class NamedFile(NamedTuple):
    """A result on its way out. ``several`` says that its ``key`` stands for a list of files."""

    key: str
    source: str | Content
    name: str
    sidecar: Mapping[str, Any] | None
    several: bool


@dataclass(frozen=True)
class Saved:
    """What was written."""

    paths: dict[str, Any]
    """Each result's path or list of paths, by its key, such as ``labels`` or ``fractions``."""
    files: list[Path]
    """Every file, sidecars included."""
    leftovers: list[Path]
    """Results of an earlier run that lie beside these, and were not replaced."""

    @property
    def warnings(self) -> list[str]:
        return list(map(leftover_warning, self.leftovers))


def publish_results(
    out_dir: Path,
    files: Iterable[NamedFile],
    *,
    metadata: Mapping[str, Any],
    warnings: Sequence[str] | None,
    protected: Sequence[Path],
    stem: str = "",
    leftover_patterns: Sequence[str] = (),
) -> Saved:
    """Write results and their sidecars, each of which gets the ``metadata`` and the ``warnings``."""
    contents: dict[Path, Path | bytes | Content] = {}
    paths: dict[str, Any] = {}
    doubts = {} if warnings is None else {"Warnings": list(dict.fromkeys(warnings))}
    for key, source, name, sidecar, several in files:
        if (final := out_dir / name) in contents:
            raise ValueError(f"two results are both named {final.name}")
        if sidecar is not None:
            contents[sidecar_path(final)] = json_bytes({**metadata, **sidecar, **doubts})
        contents[final] = source if isinstance(source, Content) else Path(source)
        paths[key] = [*paths.get(key, []), str(final)] if several else str(final)
    if contents:
        publish(contents, protected)
    return Saved(
        paths, [*contents], find_leftovers(out_dir, stem, leftover_patterns, [*contents, *protected])
    )


def publish(contents: Mapping[Path, Path | bytes | Content], protected: Iterable[Path] = ()) -> None:
    """Copy each file, or write each text or content, to its final name; a name in ``.gz`` is compressed.

    Nothing is renamed until all are written. A file that already has the right bytes is not
    touched, and none of ``protected`` is ever replaced.
    """
    folders = sorted({final.parent for final in contents})
    for folder in folders:
        folder.mkdir(parents=True, exist_ok=True)
        remove_abandoned(folder)
    inputs = {_identity(path) for path in protected if path.exists()}
    partials = {final: partial_path(final) for final in contents}

    def write(final: Path) -> None:
        with naming(final):
            _write(partials[final], contents[final])

    try:
        slowest_first = sorted(contents, key=lambda final: final.suffix != ".html")
        map_threads(write, slowest_first)
        with exclusive(folders[0]):
            changed = [final for final in contents if not _same_bytes(partials[final], final)]
            for final in changed:
                if final.is_dir():
                    raise InputError(f"{final} is a folder, and a result needs its name; move it away")
                if final.exists() and _identity(final) in inputs:
                    raise InputError(
                        f"{final} is an input, and a result would replace it; write to another folder"
                    )
            for final in changed:
                partials[final].replace(final)
    finally:
        for partial in partials.values():
            partial.unlink(missing_ok=True)


def find_leftovers(folder: Path, stem: str, patterns: Iterable[str], known: Collection[Path]) -> list[Path]:
    """The files in ``folder``, but for the ``known`` ones, that match a pattern with ``{stem}`` in it."""
    own = {_identity(path) for path in known if path.exists()}
    found = {
        path for pattern in patterns for path in folder.glob(pattern.replace("{stem}", glob.escape(stem)))
    }
    found = {path for path in found if f"_{LESION_CHANGE}." not in path.name}
    return sorted(path for path in found if path.is_file() and _identity(path) not in own)


def leftover_warning(path: Path) -> str:
    """Nothing shows that the user has no more use for such a file, so it is named and not removed."""
    return f"{path} is not from this run, and may not agree with the results beside it; remove or move it"


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino


def _same_bytes(new: Path, old: Path) -> bool:
    return os.access(old, os.R_OK) and filecmp.cmp(new, old, shallow=False)


def _write(partial: Path, content: Path | bytes | Content) -> None:
    if isinstance(content, bytes):
        partial.write_bytes(content)
    elif isinstance(content, Content):
        content.write(partial)
    elif content.suffix == partial.suffix:
        shutil.copyfile(content, partial)
    elif content.suffix == ".gz":
        raise ValueError(f"{content} is compressed, so its final name must end in .gz")
    else:
        with content.open("rb") as source, open_compressed(partial) as target:
            shutil.copyfileobj(source, target, 1 << 20)
