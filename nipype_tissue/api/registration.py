"""``nipype_tissue.register``."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any

from nibabel import Nifti1Image

from ..core.numerics.threads import side_by_side
from ..core.registration import Transform
from ..errors import InputError
from ..io.files.names import PathName, output_stem
from ..io.images.scans import Scan, read_labels
from ..io.results.contents import image_file
from ..io.transforms.itk import write_transform
from ..methods import REGISTRATION_METHODS
from ..options import check_choice
from ..pipeline.register import Match, carry, register_scans
from . import inputs
from ._run import Results, Running, gather_warnings
from .inputs import Image


class Registration(Results):
    """What :func:`register` found. The images lie on the fixed scan's grid."""

    _command = "register"

    @cached_property
    def warped(self) -> Nifti1Image:
        """The moving scan."""
        return self._image("warped_file")

    @cached_property
    def labels(self) -> Nifti1Image | None:
        """The moving scan's labels, if they were given."""
        return self._image("labels_file")

    @cached_property
    def jacobian(self) -> Nifti1Image:
        """Moving volume per unit of fixed volume, the affine's part included."""
        return self._image("jacobian_file")

    @property
    def transform(self) -> Transform:
        """Takes points of the fixed scan to the moving one, in RAS millimetres."""
        return deepcopy(self._outputs["match"].transform)

    @property
    def quality(self) -> float:
        """How alike the aligned scans are: 1 if identical, about 0 if unrelated."""
        return self._outputs["quality"]

    def _figures(self) -> dict[str, float | None]:
        return {"match quality": self.quality}

    @contextmanager
    def _files(self) -> Iterator[dict[str, Any]]:
        match: Match = self._outputs["match"]
        with tempfile.TemporaryDirectory() as folder:

            def write(name: str, transform: Transform, like: Scan) -> list[Path]:
                return write_transform(Path(folder, name), transform, compress=True, grid=like.geometry.grid)

            back = match.transform.inverse()  # First, since each file can use only one thread.
            forward, inverse = side_by_side(
                lambda: write("forward", match.transform, match.fixed),
                lambda: write("inverse", back, match.moving),
            )
            yield {**self._outputs, "transforms": forward, "inverse_transforms": inverse}


def register(
    fixed: Image,
    moving: Image,
    *,
    labels: Image | None = None,
    fixed_mask: Image | None = None,
    moving_mask: Image | None = None,
    lesion_mask: Image | None = None,
    method: str = "local-correlation",
    metric: str | None = None,
    resolution: float | None = None,
    stiffness: float = 1.0,
    threads: int | None = None,
    progress: bool = False,
) -> Registration:
    """Bring ``moving``, and its ``labels``, onto ``fixed``, as ``nipype-tissue register`` does.

    Parameters
    ----------
    fixed, moving, labels
        Nibabel images or paths.
    fixed_mask, moving_mask, lesion_mask
        Match only these parts and 10 mm around them, and leave these fixed voxels out.
    method
        The warp that follows the affine, or ``affine`` or ``rigid`` alone.
    metric
        Of the linear stage: ``correlation``, or ``mutual-information``, which is the default for ``rigid``.
    resolution
        The finest voxel size used, in mm. By default the fixed scan's, from 1 to 2.
    stiffness
        Scales the warp's smoothing.
    threads, progress
        As for :func:`segment`.
    """
    options, running = checked_options(method, metric, resolution, stiffness), Running(threads, progress)
    scans = [inputs.source(fixed, "fixed", scan=True), inputs.source(moving, "moving", scan=True)]
    named = {
        "fixed_mask": fixed_mask,
        "lesion_mask": lesion_mask,
        "moving_mask": moving_mask,
        "labels": labels,
    }
    given = {name: inputs.optional_source(image, name) for name, image in named.items()}

    with running():
        target, other = inputs.read_scans(scans)
        carried = read_labels(given["labels"]) if given["labels"] else None
        match = register_scans(
            inputs.read_head(target, given["fixed_mask"], given["lesion_mask"]),
            inputs.read_head(other, given["moving_mask"]),
            **options,
        )
        outputs = {
            "match": match,
            "quality": match.quality,
            "provenance": provenance(*scans, method=method),
            "warped_file": image_file("warped", match.warped(), target),
            "jacobian_file": image_file("jacobian", match.jacobian(), target),
        }
        moved = carry(carried, target, match.transform, "label") if carried else None
        outputs["labels_file"] = moved and moved.file
        warnings = gather_warnings([match, moved])
    return Registration(outputs, warnings, pair_stem(*scans), [*scans, *given.values()], running)


def checked_options(
    method: str, metric: str | None, resolution: float | None, stiffness: float
) -> dict[str, Any]:
    """The keywords of a registration, with the default metric filled in."""
    metric = metric or ("mutual-information" if method == "rigid" else "correlation")
    check_choice("method", method, REGISTRATION_METHODS)
    check_choice("metric", metric, ["correlation", "mutual-information"])
    for name, value in ("resolution", 1 if resolution is None else resolution), ("stiffness", stiffness):
        if not (isinstance(value, Real) and 0.25 <= float(value) <= 8):
            raise InputError(f"--{name} {value} is out of range; give a number from 0.25 to 8")
    return {"method": method, "metric": metric, "resolution": resolution, "stiffness": stiffness}


def provenance(fixed: PathName, moving: PathName, *, method: str) -> dict[str, str]:
    return {"Fixed": Path(fixed).name, "Moving": Path(moving).name, "Method": method}


def pair_stem(fixed: PathName, moving: PathName) -> str:
    return f"{output_stem(moving)}_to_{output_stem(fixed)}"
