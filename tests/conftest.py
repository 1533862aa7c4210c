"""Fixtures that tests of every part share."""

import hashlib
import os
import pickle
from pathlib import Path

import pytest
from isal import isal_zlib

from nipype_tissue.core.head import prediction


@pytest.fixture(scope="session", autouse=True)
def _remembered_predictions(tmp_path_factory):
    """The network takes seconds however coarse a head is, and most tests show it the same few heads.

    Its answer is kept for the same bits of input, for this run alone. ``tests/core/head`` tests it without.
    """
    folder, predict = tmp_path_factory.getbasetemp(), prediction._predict
    folder = folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder

    def remembered(scan, to_template, within=None):
        inputs = repr((scan.data.shape, within and (within.shape, within.affine))).encode() + b"".join(
            a.tobytes() for a in (scan.data, scan.affine, to_template)
        )
        file = folder / f"{hashlib.sha256(inputs).hexdigest()}.prior"
        if file.exists():
            return pickle.loads(isal_zlib.decompress(file.read_bytes()))
        prior, partial = predict(scan, to_template, within), file.with_suffix(f".{os.urandom(4).hex()}")
        partial.write_bytes(isal_zlib.compress(pickle.dumps(prior), 1))
        partial.replace(file)
        return prior

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(prediction, "_predict", remembered)
        yield


@pytest.fixture(scope="session")
def reference_data():
    """The folder of reference scans; tests that ask for it are skipped where there is none."""
    folder = os.environ.get("NIPYPE_TISSUE_DATA")
    if not folder:
        pytest.skip("NIPYPE_TISSUE_DATA is not set")
    if not Path(folder).is_dir():
        pytest.fail(f"NIPYPE_TISSUE_DATA is {folder}, which is not a folder")
    return Path(folder).absolute()
