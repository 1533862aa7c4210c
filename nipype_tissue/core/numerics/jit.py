"""The one way in which kernels are compiled and cached."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba

try:
    from ._compiler import KernelCompiler
    from ._kernel_cache import attach_cache

    _compile = partial(numba.njit, pipeline_class=KernelCompiler)
except ImportError:  # Both need private names of numba's. Without them, each process compiles.
    _compile = partial(numba.njit)

    def attach_cache(dispatcher: Any) -> None:
        pass


_Function = TypeVar("_Function", bound=Callable[..., Any])

# Everything that helps LLVM vectorise, but not the promise that NaN and Inf never occur.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}
_OPTIONS = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile a serial function that releases the GIL, and cache it on disk.

    The cache watches only the kernel's own file, ``lanes`` and ``runs``, so keep other helpers beside it.
    A kernel may call ``inline`` helpers, but no other kernel.
    """
    dispatcher = _compile(**_OPTIONS)(function)
    if not numba.config.DISABLE_JIT:  # It then gives back the plain function.
        attach_cache(dispatcher)
    return cast(_Function, dispatcher)


def inline(function: _Function) -> _Function:
    """Compile a small helper that only kernels call."""
    return cast(_Function, _compile(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))
