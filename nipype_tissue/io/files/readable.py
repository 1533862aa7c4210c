"""Why a path cannot be read, whatever its format."""

import stat
from pathlib import Path

from ...errors import InputError

_POINTERS = {
    b"version https://git-lfs": "is a Git LFS pointer, not the data; run `git lfs pull`",
    b"/annex/objects/": "is a git-annex pointer, not the data; run `datalad get` on it",
}


def read_start(path: Path, size: int) -> bytes:
    """The first bytes of a file, or an InputError that says why there are none."""
    try:
        # Opening a pipe would wait for a writer.
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError(
                f"{path} is {'a folder, ' * path.is_dir()}not a regular file; give a file's name"
            )
        with path.open("rb") as file:
            start = file.read(size)
    except (FileNotFoundError, NotADirectoryError):
        if path.is_symlink():
            raise InputError(
                f"{path} is a link to a file that is not there; run `datalad get` on it, or repair the link"
            ) from None
        raise InputError(f"{path} does not exist; check the path") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be read ({error.strerror}); check the path and its permissions"
        ) from None
    if not start:
        raise InputError(f"{path} is empty; copy or make it again")
    for mark, reason in _POINTERS.items():
        if start.startswith(mark):
            raise InputError(f"{path} {reason}")
    return start
