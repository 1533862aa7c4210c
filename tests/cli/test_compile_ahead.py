"""The first run shares its compiling with a second process."""

import subprocess
import sys

import numba
import pytest

from nipype_tissue.cli import _compile_ahead

SCRIPT = """
import sys
from nipype_tissue.cli._compile_ahead import kernels
from nipype_tissue.core.numerics._kernel_cache import KernelCache
from nipype_tissue.data import template_path
from nipype_tissue import segment

asked, load = [], KernelCache.load_overload
def note(cache, signature, context):
    asked.append((cache._name, signature))
    return load(cache, signature, context)
KernelCache.load_overload = note
segment(template_path("2mm_T1w"), threads=1, report=False)
listed = [(kernel._cache._name, signature) for kernel, signature in kernels()][::-1]
assert asked[-len(listed):] == listed, "\\n".join(map(str, asked))
"""


def test_the_list_is_the_end_of_what_a_run_compiles():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert not done.returncode, done.stderr


@pytest.fixture
def started(monkeypatch):
    processes, start = [], subprocess.Popen

    def note(*arguments, **options):
        processes.append(start(*arguments, **options))
        return processes[-1]

    monkeypatch.setattr(subprocess, "Popen", note)
    return processes


def compile_something():
    assert numba.njit(lambda x: x + 1)(1) == 2


def test_one_process_fills_the_cache_and_ends_with_the_run(started, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    with pytest.raises(KeyboardInterrupt), _compile_ahead.compiling_ahead(threads=2):
        compile_something()
        compile_something()
        (process,) = started
        while not list(tmp_path.rglob("*._unmix-*.kernel")):
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(0.05)
        raise KeyboardInterrupt
    assert process.returncode not in (None, 0)


def test_none_starts_on_one_thread_or_with_nothing_to_compile(started):
    with _compile_ahead.compiling_ahead(threads=1):
        compile_something()
    with _compile_ahead.compiling_ahead(threads=2):
        pass
    assert not started
