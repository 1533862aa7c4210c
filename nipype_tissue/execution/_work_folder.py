"""Keep a work folder's cache trustworthy."""

import glob
import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout
from nipype.pipeline.engine import nodes, utils

from ..io.files.atomic import check_writable, owned_prefix, remove_abandoned
from ..io.files.fingerprints import stamp
from ..io.files.names import PathName

_TEMPORARY = "nipype-tissue-work"


@contextmanager
def work_folder(
    work_dir: PathName | None, names: Sequence[str], say: Callable[[str], None]
) -> Iterator[Path]:
    """A folder in which the named subfolders are this process's alone, with no broken cache entry."""
    with ExitStack() as stack:
        if work_dir is None:
            remove_abandoned(Path(tempfile.gettempdir()), _TEMPORARY)
            temporary = tempfile.TemporaryDirectory(
                prefix=owned_prefix(_TEMPORARY), ignore_cleanup_errors=True
            )
            folder = Path(stack.enter_context(temporary)).resolve()
        else:
            check_writable(work_dir)
            folder = Path(work_dir).resolve()
            # Always in one order, so that no two runs wait for each other.
            for own in sorted(folder / name for name in names):
                own.parent.mkdir(parents=True, exist_ok=True)
                lock = FileLock(own.with_name(f".{own.name}.lock"))
                stack.callback(lock.release)
                with suppress(NotImplementedError):  # A file system without locks.
                    try:
                        lock.acquire(timeout=0)
                    except Timeout:
                        say(f"Waiting for another run that is using {folder}.")
                        lock.acquire()
                for result_file in own.rglob("result_*.pklz"):
                    if not _is_intact(result_file):
                        _forget(result_file, folder)
        if glob.escape(str(folder)) != str(folder):
            stack.enter_context(_literal_globs(folder))
        yield folder


def _is_intact(result_file: Path) -> bool:
    """Whether a node's result loads, and no file that it made has gone or been written to since."""
    try:
        outputs = utils.load_resultfile(result_file).outputs
    except Exception:
        return False
    finished = result_file.stat().st_mtime_ns
    made = (path for path in result_file.parent.iterdir() if path.is_file() and not path.name.startswith("_"))
    published = getattr(outputs, "stamps", None)
    return all(path.lstat().st_mtime_ns <= finished for path in made) and (
        not isinstance(published, dict) or all(stamp(Path(path)) == was for path, was in published.items())
    )


def _forget(result_file: Path, top: Path) -> None:
    """Without its hash file a node runs again, as must the MapNode that holds it."""
    for folder in result_file.parents:
        if folder == top:
            break
        for hash_file in folder.glob("_0x*.json"):
            hash_file.unlink()


@contextmanager
def _literal_globs(folder: Path) -> Iterator[None]:
    """Nipype finds its cache with unescaped patterns, so brackets in the path would hide it."""

    def literal(pattern: str) -> list[str]:
        parent, name = os.path.split(pattern)
        if Path(parent).is_relative_to(folder):
            return [str(path) for path in Path(parent).glob(name)]
        return glob.glob(pattern)  # noqa: PTH207

    before = nodes.glob, utils.glob
    nodes.glob = utils.glob = literal
    try:
        yield
    finally:
        nodes.glob, utils.glob = before
