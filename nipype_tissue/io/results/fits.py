"""Keep a fitted tissue model, with each voxel's classes, in one NumPy archive."""

from pathlib import Path
from typing import Any

import numpy as np

from ...core.segmentation.classes import VoxelClass
from ...core.segmentation.fit import TissueFit
from ...core.segmentation.lattice import Lattice
from ...core.volume import Grid
from ..files.archives import open_archive
from ..files.atomic import atomic_path
from ..files.names import PathName

_FORMAT = 2  # adds the shares within mixtures; a fit without them is still written as format 1


def write_fit(path: PathName, fit: TissueFit) -> Path:
    """Write ``fit`` as an uncompressed ``.npz`` of plain arrays."""
    shares: dict[str, Any] = {} if fit.shares is None else {"shares": fit.shares}
    with atomic_path(path) as partial, partial.open("wb") as file:
        np.savez(
            file,
            format=_FORMAT if shares else 1,
            shape=fit.lattice.grid.shape,
            affine=fit.lattice.grid.affine,
            mask=np.packbits(fit.lattice.scatter(np.ones(len(fit.lattice), bool))),
            names=[c.name for c in fit.classes],
            compositions=[c.composition for c in fit.classes],
            continuous=[c.continuous for c in fit.classes],
            posteriors=fit.posteriors,
            values=fit.values,
            means=fit.means,
            covariances=fit.covariances,
            **shares,
        )
    return Path(path)


def read_fit(path: PathName) -> TissueFit:
    """Read what :func:`write_fit` wrote."""
    with open_archive(path, _FORMAT, "tissue fit", "give the fit_file of SegmentTissues") as saved:
        grid = Grid(tuple(saved["shape"].tolist()), saved["affine"])
        mask = np.unpackbits(saved["mask"], count=int(np.prod(grid.shape))).view(bool).reshape(grid.shape)
        rows = zip(*(saved[key].tolist() for key in ("names", "compositions", "continuous")), strict=True)
        classes = tuple(VoxelClass(name, tuple(shares), continuous) for name, shares, continuous in rows)
        arrays = [saved[key] for key in ("posteriors", "values", "means", "covariances")]
        arrays += [saved["shares"]] if saved["format"] > 1 else []
        return TissueFit(Lattice(mask, grid), classes, *arrays)
