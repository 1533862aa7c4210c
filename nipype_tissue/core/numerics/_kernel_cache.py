"""A disk cache for compiled kernels that is safe on clusters and in containers.

numba's own cache raises when no folder is writable, ignores a filled one that is read-only, and
keeps an index apart from numbered data files, so that jobs that start together can load each
other's machine code. Here an entry is one file, named by all that it depends on.
"""

import hashlib
import os
import pickle
import secrets
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding as llvm
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime._nrt_python import c_helpers
from numba.core.serialize import dumps

# What a private name of numba's raises once it has gone, or takes other arguments.
_NUMBA_CHANGED = AttributeError, ImportError, TypeError
_SHARED_SOURCES = [
    Path(__file__).with_name(name)
    for name in ("jit.py", "lanes.py", "runs.py", "_compiler.py", "_kernel_cache.py")
]


def attach_cache(dispatcher: Any) -> None:
    """Have a numba dispatcher load and save its machine code here."""
    dispatcher._cache = KernelCache(dispatcher.py_func)


class KernelCache(NullCache):
    """Takes the place of a dispatcher's cache. A failure to load or save only costs a compilation."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._source = Path(function.__code__.co_filename)
        self._name = f"{function.__module__}.{function.__name__}"
        self._edition = _digest(*map(_file_digest, (self._source, *_SHARED_SOURCES)))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(*_NUMBA_CHANGED):
            return self._load(sig, target_context)
        return None

    def save_overload(self, sig: Any, result: Any) -> None:
        with suppress(*_NUMBA_CHANGED):
            self._save(sig, result)

    def _load(self, sig: Any, target_context: Any) -> Any:
        name = self._file_name(sig, target_context.codegen())
        for folder in _folders(self._source):
            with suppress(OSError):
                content = (folder / name).read_bytes()
                if content[:32] == hashlib.sha256(content[32:]).digest():
                    return _rebuild(content[32:], target_context)
        return None

    def _save(self, sig: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:
            return  # It holds addresses that are valid in this process only.
        # Loading a helper's environment imports much of numba. One with no constants is never read.
        (name, kind, (code, _)), *parts, environments = result._reduce()
        # The bitcode would serve only a kernel that calls this one, and takes longer to load than the code.
        stub = llvm.parse_assembly(f'define void @"{result.fndesc.llvm_cpython_wrapper_name}"() {{ret void}}')
        library = name, kind, (code, stub.as_bitcode())
        content = dumps((library, *parts, tuple(one for one in environments if one.consts)))
        for folder in _folders(self._source):
            partial = folder / f".partial-{secrets.token_hex(8)}"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                partial.write_bytes(hashlib.sha256(content).digest() + content)
                partial.replace(folder / self._file_name(sig, result.codegen))
            except OSError:
                with suppress(OSError):
                    partial.unlink()
            else:
                self._remove_other_editions(folder)
                return

    def _file_name(self, sig: Any, codegen: Any) -> str:
        target = codegen.magic_tuple(), sys.implementation.cache_tag, numba.__version__
        return f"{self._name}-{self._edition}-{_digest(sig, target, numba.config.BOUNDSCHECK)}.kernel"

    def _remove_other_editions(self, folder: Path) -> None:
        for path in folder.glob(f"{self._name}-*.kernel"):
            if self._edition not in path.name:
                with suppress(OSError):
                    path.unlink()


def _rebuild(content: bytes, target_context: Any) -> Any:
    # numba's own cache first imports the whole compiler. Machine code needs only the symbols of
    # numba's runtime, and those of its hash function if it hashes.
    _name_runtime_symbols()
    if b"_numba_hashsecret" in content:
        target_context.refresh()
    return CompileResult._rebuild(target_context, *pickle.loads(content))


@cache
def _name_runtime_symbols() -> None:
    for name, address in c_helpers.items():
        llvm.add_symbol(name if name.startswith("_") else f"NRT_{name}", address)


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@cache
def _file_digest(path: Path) -> str:
    try:
        return _digest(path.read_bytes())
    except OSError:
        return secrets.token_hex(8)


def _folders(source: Path) -> Iterator[Path]:
    """Where entries are looked for; they are saved in the first that can be written."""
    install = _digest(Path(__file__).parent)
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "nipype-tissue" / install
    else:
        yield source.parent / "__pycache__"
        with suppress(RuntimeError):  # No home folder.
            yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "nipype-tissue" / install
    if private := _private_temporary_folder():
        yield private / install


def _private_temporary_folder() -> Path | None:
    """Entries are code, so a folder in a shared place must be this user's alone."""
    if not hasattr(os, "getuid"):
        return None
    try:
        folder = Path(tempfile.gettempdir()) / f"nipype-tissue-kernels-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    private = stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o077
    return folder if private else None
