"""Fixtures that tests of every part share."""

import os
from pathlib import Path

import pytest

import nipype_tissue  # noqa: F401  (turns off Nipype's version check before a test imports Nipype)


@pytest.fixture(scope="session")
def reference_data():
    """The folder of reference scans; tests that ask for it are skipped where there is none."""
    folder = os.environ.get("NIPYPE_TISSUE_DATA")
    if not folder:
        pytest.skip("NIPYPE_TISSUE_DATA is not set")
    if not Path(folder).is_dir():
        pytest.fail(f"NIPYPE_TISSUE_DATA is {folder}, which is not a folder")
    return Path(folder).absolute()
