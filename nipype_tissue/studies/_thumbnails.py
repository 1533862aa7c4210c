"""A small picture of each scan, drawn once and then kept in a folder beside the group's page."""

import hashlib
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path

from .._progress import display
from ..core.numerics.threads import map_threads
from ..errors import InputError
from ..io.files.atomic import write_bytes
from ..io.images.scans import read_map
from ..reports.thumbnail import draw_thumbnail
from ._group_entries import Entry

FOLDER = "group_thumbnails"
_QUICK = 20
_NAME = re.compile(r"[0-9a-f]{16}\.jpg")


def thumbnails(entries: Sequence[Entry], out_dir: Path) -> list[Path | None]:
    """Each is named after the checksums of the images that it shows. None if those cannot be read."""

    paths, new = list[Path | None](), {}
    for entry in entries:
        first = entry.figures["channels"].partition("+")[0]
        sources = [entry.result(f"desc-preproc_{first}.nii.gz"), entry.result("dseg.nii.gz")]
        digests = [entry.record["Outputs"].get(source.name) for source in sources]
        path = out_dir / FOLDER / f"{hashlib.sha256(repr(digests).encode()).hexdigest()[:16]}.jpg"
        paths.append(path if all(digests) else None)
        if all(digests) and not path.is_file():
            new[path] = sources
    if len(new) > _QUICK:
        display().say(f"Drawing {len(new)} thumbnails. Later runs reuse them.")
    map_threads(lambda path: _draw(path, new[path]), list(new))
    return [path if path and path.is_file() else None for path in paths]


def _draw(path: Path, sources: Sequence[Path]) -> None:
    with suppress(InputError):
        scan, labels = map(read_map, sources)
        if scan.data.shape == labels.data.shape and labels.data.any():
            path.parent.mkdir(exist_ok=True)
            write_bytes(path, draw_thumbnail(scan, labels.data))


def remove_other_thumbnails(out_dir: Path, kept: Collection[Path | None]) -> None:
    for path in (out_dir / FOLDER).glob("*.jpg"):
        if _NAME.fullmatch(path.name) and path not in kept:
            path.unlink(missing_ok=True)
