import os

import pytest


@pytest.fixture(autouse=True, scope="module")
def _only_on_request():
    """These take minutes, and must never submit to a cluster that happens to be there."""
    if not os.environ.get("NIPYPE_TISSUE_TEST_SLURM"):
        pytest.skip("run by `make test-slurm`")
