"""Files that appear whole under their final name, or not at all."""

import os
import secrets
import shutil
import socket
import tempfile
import time
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ...errors import InputError
from .names import PathName

_PARTIAL = ".partial"
_ABANDONED_AFTER_SECONDS = 24 * 3600


@contextmanager
def atomic_path(final: PathName) -> Iterator[Path]:
    """Yield a hidden name beside ``final``, with its extension, and rename it if the block succeeds."""
    partial = partial_path(Path(final))
    try:
        with naming(Path(final)):
            yield partial
        partial.replace(final)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def naming(final: Path) -> Iterator[None]:
    """A failed write names no file, or a temporary one. Let its error name the file that was meant."""
    try:
        yield
    except OSError as error:
        if not error.errno or (error.filename and not Path(error.filename).name.startswith(_PARTIAL)):
            raise
        raise OSError(error.errno, os.strerror(error.errno), str(final)) from error


def write_bytes(final: PathName, content: bytes) -> Path:
    """Write a whole file atomically."""
    with atomic_path(final) as partial:
        partial.write_bytes(content)
    return Path(final)


def check_writable(folder: PathName) -> None:
    """Raise an InputError unless files can be made in ``folder``, which need not exist yet."""
    folder = Path(folder).absolute()
    try:
        nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
        if not nearest.is_dir():
            raise InputError(f"{folder} cannot be a folder, as {nearest} is not one; choose another")
        with tempfile.TemporaryFile(dir=nearest, buffering=0) as probe:
            probe.write(b"\0")
    except OSError as error:
        raise InputError(f"{folder} cannot be written to ({error.strerror}); choose another folder") from None


def partial_path(final: Path) -> Path:
    """A hidden name beside ``final`` that says which process is writing it."""
    extension = "".join(final.suffixes[-2:]) if final.suffix == ".gz" else final.suffix
    return final.with_name(f"{owned_prefix(_PARTIAL)}{secrets.token_hex(4)}{extension}")


def owned_prefix(kind: str) -> str:
    """The start of a temporary name, from which ``remove_abandoned`` can tell who made it."""
    return f"{kind}-{_machine()}-{os.getpid()}-"


def remove_abandoned(folder: Path, kind: str = _PARTIAL) -> None:
    """Remove the temporary files and folders of one kind that killed processes left."""
    for path in folder.glob(f"{kind}-{'[0-9a-f]' * 8}-*-*"):
        machine, process, _ = path.name.removeprefix(f"{kind}-").split("-", 2)
        with suppress(OSError, ValueError, OverflowError):
            ended = machine == _machine() and has_ended(int(process))
            if path.is_file() and (ended or time.time() - path.stat().st_mtime > _ABANDONED_AFTER_SECONDS):
                path.unlink()
            elif ended:
                shutil.rmtree(path)


def has_ended(process: int) -> bool:
    """Whether this machine is known to run no process of that id."""
    if os.name == "posix":
        try:
            os.kill(process, 0)
        except OSError as error:
            return isinstance(error, ProcessLookupError)
    return False


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Keep other processes out of their own such block, where the file system can lock a folder."""
    with ExitStack() as stack:
        with suppress(ImportError, OSError):
            import fcntl

            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


def _machine() -> str:
    """Process ids mean something within one host and one container."""
    namespace = Path("/proc/self/ns/pid")
    place = socket.gethostname(), namespace.stat().st_ino if namespace.exists() else 0
    return f"{zlib.crc32(repr(place).encode()):08x}"
