"""Hand the template's transform from one stage to the next, exactly. ITK's files round the field."""

from pathlib import Path
from typing import Any

import numpy as np

from ...core.registration import Transform
from ...core.volume import Grid, Volume
from ..files.archives import open_archive
from ..files.names import PathName
from ..results.contents import Content

_FORMAT = 1
_GRIDS = ("fixed", "moving")


def alignment_file(transform: Transform) -> Content:
    def write(path: Path) -> None:
        arrays: dict[str, Any] = {"format": _FORMAT, "affine": transform.affine}
        for name in _GRIDS:
            grid = getattr(transform, name)
            arrays |= {f"{name}_shape": grid.shape, f"{name}_affine": grid.affine}
        if transform.field is not None:
            arrays |= {"field": transform.field.data, "field_affine": transform.field.affine}
        with path.open("wb") as file:
            np.savez(file, **arrays)

    return Content("alignment.npz", write)


def read_alignment(path: PathName) -> Transform:
    """Read what :func:`alignment_file` held."""
    with open_archive(path, _FORMAT, "alignment", "give the alignment_file of RegisterTemplate") as saved:
        fixed, moving = (Grid(tuple(saved[f"{n}_shape"].tolist()), saved[f"{n}_affine"]) for n in _GRIDS)
        field = Volume(saved["field"], saved["field_affine"]) if "field" in saved else None
        return Transform(fixed, moving, saved["affine"], field)
