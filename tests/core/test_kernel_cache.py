"""Compiled kernels are cached wherever something can be written, and a bad entry is never run."""

import os
import pkgutil
import runpy
import subprocess
import sys
import tempfile
from importlib import import_module

import pytest
from numba.core.event import install_recorder
from numba.extending import is_jitted

from nipype_tissue import core

SOURCE = """
import numpy as np
from nipype_tissue.core.numerics.jit import kernel

@kernel
def twice(x):
    held = np.empty(1)
    held[0] = x
    return 2 * held[0]
"""


@pytest.fixture
def source(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    (tmp_path / "kernels.py").write_text(SOURCE)
    return tmp_path / "kernels.py"


def compiles(source):
    with install_recorder("numba:compile") as recorder:
        assert runpy.run_path(str(source), run_name="kernels")["twice"](4.0) == 8
    return bool(recorder.buffer)


def test_a_damaged_entry_is_compiled_again(source):
    assert compiles(source) and not compiles(source)
    (entry,) = source.parent.glob("__pycache__/*.kernel")
    entry.write_bytes(entry.read_bytes()[:-9])
    assert compiles(source) and not compiles(source)


@pytest.mark.skipif(os.name != "posix", reason="the last resort needs user ids")
def test_unwritable_install_and_home(source, tmp_path):
    # Files in the folders' places stop even root.
    (tmp_path / "__pycache__").touch()
    (tmp_path / "home").touch()
    assert compiles(source) and not compiles(source)
    (private,) = tmp_path.glob("nipype-tissue-kernels-*")
    private.chmod(0o777)
    assert compiles(source), "a folder that others can write to is not trusted"


def test_jobs_meet_a_cold_cache_together_and_then_an_upgrade(source):
    def run(*arguments):
        script = "from kernels import twice; print(twice({}), len(twice.stats.cache_hits), end='')"
        commands = [[sys.executable, "-c", script.format(argument)] for argument in arguments]
        jobs = [subprocess.Popen(c, cwd=source.parent, stdout=subprocess.PIPE, text=True) for c in commands]
        return [job.communicate()[0] for job in jobs]

    assert [printed[:3] for printed in run(3, 3.5, 4.5)] == ["6.0", "7.0", "9.0"]
    assert run(1, 1.5) == ["2.0 1", "3.0 1"]
    source.write_text(SOURCE.replace("2 *", "5 *"))
    assert run(3) == ["15.0 0"]
    assert len(list(source.parent.glob("__pycache__/kernels.twice-*"))) == 1


@pytest.mark.parametrize("name", ["_rebuild", "_reduce"])
def test_a_numba_without_a_private_method_compiles_each_time(source, monkeypatch, name):
    monkeypatch.delattr(f"numba.core.compiler.CompileResult.{name}")
    assert compiles(source) and compiles(source)


def test_a_numba_without_a_private_module_name_compiles(source):
    script = (
        "from numba.core import caching; held = vars(caching).pop('NullCache'); from kernels import twice;"
        "caching.NullCache = held; print(twice(4.0))"  # numba's own compiler needs the name back.
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=source.parent, capture_output=True, text=True)
    assert done.stdout == "8.0\n", done.stderr
    assert not list(source.parent.glob("__pycache__/*.kernel"))


def test_every_module_imports_with_the_compiler_turned_off():
    code = (
        "import importlib, pkgutil, nipype_tissue.core as core\n"
        "for module in pkgutil.walk_packages(core.__path__, 'nipype_tissue.core.'):\n"
        "    importlib.import_module(module.name)"
    )
    subprocess.run([sys.executable, "-c", code], env={**os.environ, "NUMBA_DISABLE_JIT": "1"}, check=True)


def test_no_kernel_calls_another():
    """An entry holds no code that a caller could inline, so this would fail only once the cache is filled."""
    modules = pkgutil.walk_packages(core.__path__, f"{core.__name__}.")
    compiled = {
        one for module in modules for one in vars(import_module(module.name)).values() if is_jitted(one)
    }
    called = {
        other
        for function in compiled
        for name in function.py_func.__code__.co_names
        if is_jitted(other := function.py_func.__globals__.get(name))
    }
    assert called and [one for one in called if not one.targetoptions.get("forceinline")] == []
