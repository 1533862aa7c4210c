"""The NumPy archives in which one stage hands its exact results to the next."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...errors import InputError
from .names import PathName


@contextmanager
def open_archive(path: PathName, newest_format: int, kind: str, remedy: str) -> Iterator[Any]:
    """Its arrays by name. A broken archive, or one that lacks an array, is reported as bad input."""
    try:
        with np.load(path) as saved:
            if saved["format"] > newest_format:
                raise InputError(f"{path} was written by a newer nipype-tissue; upgrade, or compute it again")
            yield saved
    except InputError:
        raise
    except (KeyError, ValueError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is not a whole {kind}; {remedy}") from error
