"""Keep the network's answer for a head in one NumPy archive."""

from pathlib import Path

import numpy as np

from ...core.head.prior import HeadPrior
from ...core.volume import Volume
from ..files.archives import open_archive
from ..files.names import PathName
from .contents import Content

_FORMAT = 1


def head_prior_file(prior: HeadPrior) -> Content:
    def write(path: Path) -> None:
        matter, parts = prior.matter, prior.parts
        np.savez(
            path,
            format=_FORMAT,
            matter=matter.data,
            matter_affine=matter.affine,
            parts=parts.data,
            parts_affine=parts.affine,
        )

    return Content("head_prior.npz", write)


def read_head_prior(path: PathName) -> HeadPrior:
    with open_archive(path, _FORMAT, "head prior", "give the head_prior_file of PredictAnatomy") as saved:
        return HeadPrior(*(Volume(saved[name], saved[f"{name}_affine"]) for name in ("matter", "parts")))
