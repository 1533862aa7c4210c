"""Settings that suit a process of our own, and that a Python caller would not expect."""

import _thread
import atexit
import ctypes
import gc
import mmap
import os
import signal
import sys
import time
import traceback
from contextlib import suppress
from types import FrameType
from typing import Any

from .._resources import usable_memory_gb

_M_TRIM_THRESHOLD, _M_MMAP_MAX, _M_ARENA_MAX = -1, -4, -8  # from malloc.h
_PIECE_MB = 80

_keeps_heap = False


def set_up_process() -> None:
    global _keeps_heap
    # The stages hold BLAS to one thread, so starting its pool would only cost time and memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):
            mallopt = ctypes.CDLL(None).mallopt
            # glibc gives each thread a heap, whose freed arrays no other reuses: that is a tenth more memory.
            mallopt(_M_ARENA_MAX, 1)
            # It also gives every large array fresh pages, which cost more than most of the work on them.
            _keeps_heap = bool(mallopt(_M_MMAP_MAX, 0) and mallopt(_M_TRIM_THRESHOLD, 1 << 30))
    # Importing Nipype and numba makes many objects and little garbage: collect seldom, and not at exit.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    # Else a thread that imports or draws keeps the other waiting for 5 ms after each short kernel.
    sys.setswitchinterval(5e-5)
    # A scheduler's time limit cleans up as Ctrl-C does. A shell's background job ignores Ctrl-C.
    signal.signal(signal.SIGTERM, _interrupt)
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
        signal.signal(signal.SIGINT, _interrupt)
    sys.unraisablehook = _retry_lost_interrupt
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")


def touch_heap_ahead(megabytes: int) -> None:
    """Have another core fetch the run's memory from the system, while this one imports.

    Fresh pages take a tenth of a run, and more in a virtual machine.
    """
    if _keeps_heap and usable_memory_gb() > 2:
        _thread.start_new_thread(_touch_heap, (megabytes // _PIECE_MB,))


def _touch_heap(pieces: int) -> None:
    """In pieces, so that the run can begin with those that are done."""
    libc, size = ctypes.CDLL(None), ctypes.c_size_t(_PIECE_MB << 20)
    libc.malloc.restype = ctypes.c_void_p
    for piece in filter(None, [libc.malloc(size) for _ in range(pieces)]):
        libc.madvise(ctypes.c_void_p(piece - piece % mmap.PAGESIZE), size, mmap.MADV_HUGEPAGE)
        libc.memset(ctypes.c_void_p(piece), 0, size)
        libc.free(ctypes.c_void_p(piece))


def _interrupt(_signal: int, frame: FrameType | None) -> None:
    """Raise KeyboardInterrupt, but not inside LLVM, whose lock it would leave held, or the hook below."""
    callers = (caller.f_globals.get("__name__", "") for caller, _ in traceback.walk_stack(frame))
    if not any(name.startswith(("llvmlite", __name__)) for name in callers):
        raise KeyboardInterrupt
    _interrupt_soon()


def _retry_lost_interrupt(lost: Any) -> None:
    """Python drops an exception that is raised in a finaliser or a C callback, and runs on."""
    if lost.exc_type is KeyboardInterrupt:
        _interrupt_soon()
    else:
        sys.__unraisablehook__(lost)


def _interrupt_soon() -> None:
    def wait_and_interrupt() -> None:
        time.sleep(0.01)
        _thread.interrupt_main(signal.SIGTERM)

    # threading's own start takes locks, which the interrupted code may hold.
    _thread.start_new_thread(wait_and_interrupt, ())
