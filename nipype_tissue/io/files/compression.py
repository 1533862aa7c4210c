"""Compress with ISA-L, so that the same content always gives the same bytes.

If a stream starts with a long run of input, ISA-L puts a hash of the stream's address among those of the
data. About one file in some thousands then differs by a bit. Flushing a short start avoids that.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from isal import igzip, isal_zlib

_START, _BLOCK = 8, 1 << 20  # bytes; a start must have more than 3, and fewer than ISA-L looks ahead


def deflate(data: Any) -> bytes:
    """A zlib stream of a contiguous buffer."""
    data, stream = memoryview(data).cast("B"), isal_zlib.compressobj(1)
    first = stream.compress(data[:_START]) + stream.flush(isal_zlib.Z_SYNC_FLUSH)
    return b"".join([first, stream.compress(data[_START:]), stream.flush()])


@contextmanager
def open_compressed(path: Path) -> Iterator[Any]:
    """Open a file for writing: through gzip, with no name or time in it, if it ends in ``.gz``."""
    with path.open("wb") as file:
        if path.suffix.lower() == ".gz":
            with igzip.IGzipFile("", "wb", compresslevel=1, fileobj=file, mtime=0) as stream:
                yield (blocks := _Blocks(stream))
                stream.write(blocks.pending())
        else:
            yield file


class _Blocks:
    """Passes bytes on in blocks of one size, since the compressor's output depends on how it is fed."""

    def __init__(self, stream: Any) -> None:
        self._stream, self._block = stream, memoryview(bytearray(_BLOCK))
        self._size, self._filled = _START, 0

    def write(self, data: Any) -> None:
        data = memoryview(data)
        while data:
            count = min(len(data), self._size - self._filled)
            self._block[self._filled : self._filled + count] = data[:count]
            data, self._filled = data[count:], self._filled + count
            if self._filled == self._size:
                self._stream.write(self.pending())
                if self._size == _START:
                    self._stream.flush(isal_zlib.Z_SYNC_FLUSH)
                self._size, self._filled = _BLOCK, 0

    def pending(self) -> memoryview:
        return self._block[: self._filled]
