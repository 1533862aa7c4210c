"""Files that appear whole under their final name, or not at all."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from isal import igzip

from .names import PathName

__all__ = ["atomic_path"]


@contextmanager
def atomic_path(final: PathName) -> Iterator[Path]:
    """Yield a hidden name beside ``final``, with its extension, and rename it if the block succeeds."""
    final = Path(final)
    extension = "".join(final.suffixes[-2:]) if final.suffix == ".gz" else final.suffix
    partial = final.with_name(f".partial-{secrets.token_hex(8)}{extension}")
    try:
        yield partial
        partial.replace(final)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def open_compressed(path: Path) -> Iterator[Any]:
    """Open a file for writing: through gzip, with no name or time in it, if it ends in ``.gz``."""
    with path.open("wb") as file:
        if path.suffix.lower() == ".gz":
            with igzip.IGzipFile("", "wb", compresslevel=1, fileobj=file, mtime=0) as stream:
                yield stream
        else:
            yield file
