"""Take no more memory from the system than is used."""

import ctypes
import math
import mmap
import sys
from contextlib import suppress

import numpy as np
from numpy.typing import DTypeLike

from ..volume import Array

_LARGE = 1 << 23  # bytes


def sparse_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """An array that takes memory only where it is written. NumPy's own take huge pages, and so all of it."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size >= _LARGE:
        with suppress(OSError):  # NumPy then says that memory has run out.
            return np.frombuffer(mmap.mmap(-1, size, access=mmap.ACCESS_COPY), dtype).reshape(shape)
    return np.zeros(shape, dtype)


def release_freed_memory() -> None:
    """glibc keeps the gaps that small arrays leave, and a step that makes large ones cannot use them."""
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):
            ctypes.CDLL(None).malloc_trim(0)
