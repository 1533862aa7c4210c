import gzip
import zlib

import numpy as np
import pytest

from nipype_tissue.io.files.compression import deflate, open_compressed

# The bytes from the third on recur, so that it matters where the compressor has noted them.
CONTENT = (b"abcdefghij" + bytes(range(128, 256)) + b"cdefghij") * 8


def gzipped(path, *parts):
    with open_compressed(path) as file:
        for part in parts:
            file.write(part)
    return path.read_bytes()


@pytest.mark.parametrize("size", [0, 1, 8, 9, 3 << 20])
def test_the_bytes_do_not_depend_on_how_the_content_is_cut(tmp_path, size):
    content = np.random.default_rng(0).integers(4, size=size, dtype=np.uint8).tobytes()
    whole = gzipped(tmp_path / "a.gz", content)
    assert whole == gzipped(tmp_path / "a.gz", content[:1], content[1:999], content[999:])
    assert gzip.decompress(whole) == zlib.decompress(deflate(content)) == content


def test_the_bytes_do_not_depend_on_where_the_compressor_lies_in_memory(tmp_path):
    """About one address in 4,000 shows the fault, so each round moves the heap on."""
    spacers, found = [], set()
    for _ in range(12_000):
        spacers.append(np.empty(1 << 16, np.uint8))
        found |= {deflate(CONTENT), gzipped(tmp_path / "a.gz", CONTENT)}
    assert len(found) == 2
