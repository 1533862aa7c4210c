"""Shorten the first run: a second process compiles its kernels from the last one back, into the cache."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any

from numba import types
from numba.core import event

# The later kernels of a default run, in its order, by their modules in ``core``. An argument is a number's
# type, an array's with its dimensions in brackets, or a tuple's with its length after a star.
KERNELS = (
    ("head._convolution._winograd", "i8 i8 i8[2] f4[5] f4[6] f4[2] f4[5] b1 i8 f4[5]"),
    ("head._convolution._direct", "i8 i8 f4[5] i8[1] f4[6] f4[2] i8 f4 f4[5]"),
    ("head.network._add_coarse", "i8 i8 f4[5] f4[5]"),
    ("head._readout._read_out", "f4[5] f4[5] i8 i8[2] f4[6] f4[2] f4[6] f4[2] i8[1] u1[4] u1[4]"),
    ("numerics.separable._multiply_planes", "i8 i8 u1[3] u4[1] f4[2] u4[1] f4[2] u4[1] f4[2] f4[3]"),
    ("stripping.sampling._sample_lines", "i8 i8 f4[3] f4[2] f4[2] f4[1] f4[2]"),
    ("numerics.morphology._join_runs", "i8[1] i8 i8[1]"),
    ("denoising._patch_means", "i8 i8 f4[3] i8[2] i8[1] i8 i8 f4 f4[3]"),
    ("denoising._guided_means", "i8 i8 f4[3] f4[3] f4[3] i8[2] i8[1] f4 f4[3]"),
    ("segmentation.lattice._list_sites", "b1[3] i8*3 i8 i8 i8[1] i4[1] i4[1] i4[1] i4[1]"),
    ("segmentation._splines._solve_banded", "f8[2] f8[1]"),
    ("segmentation._moments._sums", "i8 i8 f4[2] f4[1] f8[1] f8[2] f8[2]"),
    ("segmentation.models._evidence._weigh", "i8 i8 f4[2] f4[3] f4[2] f4[2] f4 f4[2] f4[2]"),
    ("segmentation._sweeps._update_slabs",
     "i8 i8 i8 i8[1] i4[1] i4[1] i8[1] f4[1] f4[2] f4[2] f4[2] b1 f4[2]"),
    ("segmentation.densities._log_normal_cdf", "f8[1]"),
    ("partial_volume._unmix", "i8 i8 f4[2] f4[2] i8[1] f4[2] f4[2] u1[2]"),
)  # fmt: skip


class _Starter(event.Listener):
    def __init__(self) -> None:
        self.process: subprocess.Popen[bytes] | None = None

    def on_start(self, _event: Any) -> None:
        """numba calls this when it compiles, and not when it loads from the cache."""
        if self.process is None:
            quiet = subprocess.DEVNULL
            with suppress(OSError):  # The run then compiles all of them itself.
                command = [sys.executable, "-P", "-m", __name__]
                self.process = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)

    def on_end(self, _event: Any) -> None:
        pass


@contextmanager
def compiling_ahead(threads: int) -> Iterator[None]:
    """Start that process if the block has to compile and may use a second core. It ends with the block."""
    if threads < 2:
        yield
        return
    starter = _Starter()
    try:
        with event.install_listener("numba:compile", starter):
            yield
    finally:
        if starter.process:
            starter.process.kill()
            starter.process.wait()


def kernels() -> Iterator[tuple[Any, tuple[Any, ...]]]:
    """Each kernel with the types of its arguments, the last one first."""
    for path, arguments in reversed(KERNELS):
        module, _, name = path.rpartition(".")
        kernel = getattr(import_module(f"..core.{module}", __package__), name)
        yield kernel, tuple(map(_type, arguments.split()))


def _type(code: str) -> Any:
    number = getattr(types, code[:2])
    if code[2:3] == "[":
        return types.Array(number, int(code[3]), "C")
    return types.UniTuple(number, int(code[3])) if code[2:] else number


if __name__ == "__main__":
    from ._process import set_up_process

    set_up_process()
    for kernel, signature in kernels():
        kernel.compile(signature)
