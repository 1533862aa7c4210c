"""``nipype_tissue.fractions``."""

from collections.abc import Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from nibabel import Nifti1Image

from ..core.tissues import TISSUES
from ..core.volume import Volume
from ..errors import InputError
from ..io.files.names import PathName, image_stem
from ..io.images.maps import read_aligned, read_fractions
from ..io.images.series import Series
from ..io.results.stored import find_results
from ..options import listed
from ..pipeline.voxel_fractions import average_fractions, read_placement
from ._run import Results, Running, gather_warnings
from .inputs import Image, locate
from .segmentation import Segmentation


class Fractions(Results):
    """What :func:`fractions` found."""

    _command = "fractions"

    @cached_property
    def fractions(self) -> dict[str, Nifti1Image]:
        """The mean of ``GM``, ``WM`` and ``CSF`` over each voxel of the other image."""
        return dict(zip(TISSUES, self._image("out_files"), strict=True))

    @property
    def values(self) -> dict[str, float] | None:
        """The same as three numbers, if that image has one voxel."""
        return self._outputs["values"] and dict(self._outputs["values"])

    def _figures(self) -> dict[str, float | None]:
        return {**(self.values or {})}


def fractions(
    results: Segmentation | PathName,
    like: Image,
    *,
    scan: str | None = None,
    transform: PathName | Sequence[PathName] | None = None,
    inverse: bool = False,
    align: bool = False,
    threads: int | None = None,
    progress: bool = False,
) -> Fractions:
    """Average a scan's tissue fractions over each voxel of another image.

    The headers place the image, unless ``transform`` or ``align`` is given. Outside the brain mask, all
    three fractions count as 0.

    Parameters
    ----------
    results
        What :func:`segment` returned, or a folder that it or ``bids`` has written.
    like
        A PET, ASL, fMRI or diffusion image or series, or a NIfTI-MRS file.
    scan
        How the names of the scan's results start, if the folder has several that could be meant.
    transform
        ITK's files, as ``antsApplyTransforms`` takes them to resample the scan onto ``like``.
    inverse
        The files resample ``like`` onto the scan.
    align
        Align ``like`` rigidly to the scan, by mutual information.
    threads, progress
        As for :func:`segment`.
    """
    source, running = locate(like, "image"), Running(threads, progress)
    if not all(isinstance(path, str | PathLike) for path in listed(transform)):
        raise InputError(f"transform is of type {type(transform).__name__}; give the paths of ITK's files")
    paths = [Path(path).expanduser().absolute() for path in listed(transform)]
    with running():
        series = Series(source)
        maps, corrected, provenance, files = _read(results, series.path.name, scan, align)
        placement = read_placement(paths, series.grid, maps.grid, inverse)
        found = average_fractions(maps, series, placement, corrected)
        warnings = gather_warnings([found])
    provenance |= {
        "Like": series.path.name,
        "Placement": "rigid" if align else "given" if paths else "headers",
    }
    outputs = {**found.outputs(), "provenance": provenance}
    return Fractions(outputs, warnings, image_stem(source), [source, *paths, *files], running)


def _read(
    results: Segmentation | PathName, like: str, scan: str | None, with_scan: bool
) -> tuple[Volume, Volume | None, dict[str, Any], list[Path]]:
    """The fractions, the corrected scan if it is wanted, the sidecars' entries, and the files read."""
    if isinstance(results, Segmentation):
        outputs = results._outputs
        first = outputs["corrected_files"][0]
        maps = Volume(np.stack([one.data for one in outputs["fraction_files"]]), first.geometry.turned_affine)
        entries = {"Scan": results._stem, "Values": outputs["provenance"]["Values"]}
        return maps, maps.with_data(first.data) if with_scan else None, entries, []
    if not isinstance(results, str | PathLike):
        raise InputError(
            f"results is of type {type(results).__name__}; give what segment returned, or its folder"
        )
    stored = find_results(Path(results).expanduser().absolute(), like, scan)
    maps, corrected = read_fractions(stored.fraction_files), None
    if with_scan:
        if not (path := stored.corrected_file):
            raise InputError(
                f"{stored.folder} has no {stored.stem}_desc-preproc_*.nii.gz to align to; segment again"
            )
        corrected = maps.with_data(read_aligned(path, maps))
    entries = {"Scan": stored.stem, "Values": stored.sidecar("label-GM_probseg").get("Values", "fractions")}
    return maps, corrected, entries, stored.fraction_files
