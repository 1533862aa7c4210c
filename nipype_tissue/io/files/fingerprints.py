"""Tell whether a file has changed, even if its size and modification time have not."""

import hashlib
import os
from collections.abc import Iterator
from functools import cache, lru_cache
from pathlib import Path

from isal.isal_zlib import crc32

from .names import image_stem

_COMPANIONS = (".hdr", ".img", ".mat", ".hdr.gz", ".img.gz")


def paths_in(value: object) -> Iterator[Path]:
    """The existing absolute paths in a value, however deep in lists and dictionaries they lie."""
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        for item in value:
            yield from paths_in(item)
    # os.path does not raise for a text that is too long to be a name.
    elif isinstance(value, str | Path) and os.path.isabs(value) and os.path.exists(value):  # noqa: PTH110, PTH117
        yield Path(value)


def stamp(path: Path) -> str:
    """Changes whenever the file is written to or replaced; empty if there is no such file."""
    try:
        status = path.stat()
    except OSError:
        return ""
    return f"{status.st_size}-{status.st_mtime_ns}-{status.st_ctime_ns}"


def fingerprint(path: Path) -> list[tuple[str, object]]:
    """The names and checksums of a file and of the rest of its .hdr/.img pair, or a folder's stamps."""
    if path.is_dir():
        return [(str(file), stamp(file)) for file in sorted(path.glob("*")) if file.is_file()]
    files = [path]
    if path.name.lower().endswith(_COMPANIONS):
        extensions = (*_COMPANIONS, *map(str.upper, _COMPANIONS))
        files += [path.with_name(image_stem(path) + extension) for extension in extensions]
    return [(str(file), _checksum(file, stamp(file))) for file in files if file.is_file()]


@lru_cache(maxsize=1024)
def _checksum(path: Path, _stamp: str) -> int | None:
    value, buffer = 0, memoryview(bytearray(1 << 18))
    try:
        with path.open("rb", buffering=0) as file:
            while length := file.readinto(buffer):
                value = crc32(buffer[:length], value)
    except OSError:
        return None  # The stage that reads it says why.
    return value


@cache
def source_digest() -> str:
    """Changes with the package's code and atlases. Nipype hashes only inputs, so this is made one."""
    digest = hashlib.sha256()
    package = Path(__file__).parents[2]
    for path in sorted(package.rglob("*.py")):
        digest.update(path.read_bytes())
    # A compressed atlas that changes does not keep its size.
    for path in sorted(package.glob("data/*/*z")):
        digest.update(str(path.stat().st_size).encode())
    return digest.hexdigest()[:16]
