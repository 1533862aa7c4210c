"""One step per file, on products in memory. No step reads a user's file, writes one or imports Nipype.

A product's ``outputs()`` gives what it holds under the names of its interface's outputs, with each
file as a content that is not yet written. The interface writes them into its work folder, and the
Python functions keep them for ``save``.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from ..core.numerics.threads import use_threads
from ._blas import one_blas_thread


@contextmanager
def computing(threads: int) -> Iterator[None]:
    """Let the steps inside the block use this many threads, with the same bits for any number."""
    # BLAS splits its sums by thread count, which would change the last bits.
    with use_threads(threads), one_blas_thread():
        yield
