"""``nipype_tissue.segment``: the plan, run in memory."""

from collections.abc import Sequence
from copy import deepcopy
from functools import cached_property
from typing import Any

from nibabel import Nifti1Image

from ..core.numerics.threads import side_by_side
from ..core.tissues import TISSUES
from ..core.volume import Volume
from ..errors import InputError
from ..io.files.names import output_stem
from ..methods import CONTRASTS, get_method
from ..options import AUTO, Options, check_choice, listed, split_options, takes_options
from ..pipeline.conform import conform
from ..pipeline.plan import OCCASIONAL_RESULTS, choose_steps
from ..pipeline.priors import as_priors
from ..pipeline.steps import preload_opening, run_steps
from . import inputs
from ._run import Results, Running, gather_outputs, show_warnings
from .inputs import Image


class Segmentation(Results):
    """What :func:`segment` found. Every image lies on the first scan's grid."""

    _command, _leftover_patterns = "segment", OCCASIONAL_RESULTS

    @cached_property
    def labels(self) -> Nifti1Image:
        """1 GM, 2 WM, 3 CSF."""
        return self._image("labels_file")

    @cached_property
    def mask(self) -> Nifti1Image:
        """The brain and the CSF around it."""
        return self._image("mask_file")

    @cached_property
    def fractions(self) -> dict[str, Nifti1Image]:
        """The share of each voxel that is ``GM``, ``WM`` and ``CSF``."""
        return dict(zip(TISSUES, self._image("fraction_files"), strict=True))

    @cached_property
    def corrected(self) -> list[Nifti1Image]:
        """Each scan without its bias field."""
        return self._image("corrected_files")

    @property
    def volumes(self) -> dict[str, float]:
        """In mL: the rows of ``volumes.tsv``."""
        return dict(self.quality["volumes_ml"])

    @property
    def measures(self) -> dict[str, float | None]:
        """The rows of ``measures.tsv``, such as ``tiv`` in mL; None where one cannot be measured."""
        return {row["name"]: row["value"] for row in self._outputs["measures"]}

    @property
    def lesions(self) -> list[dict[str, Any]]:
        """The rows of ``lesions.tsv``: each WM lesion's ``index``, ``volume_ml``, ``location`` and centre."""
        return list(map(dict, self._outputs.get("lesion_rows", ())))

    @cached_property
    def regions(self) -> dict[str, Nifti1Image]:
        """The label image of each set of regions: ``regions`` for FreeSurfer's, or the atlas's name."""
        return self._image("region_files") or {}

    @property
    def region_tables(self) -> dict[str, list[dict[str, Any]]]:
        """For each set, rows of ``index``, ``name``, ``color``, ``volume_ml`` and any ``thickness_mm``."""
        return {name: list(map(dict, rows)) for name, rows in self._outputs.get("region_tables", {}).items()}

    @cached_property
    def thickness(self) -> Nifti1Image | None:
        """In mm, in the cerebral cortex; None unless it was asked for."""
        return self._image("thickness_file")

    @property
    def quality(self) -> dict[str, Any]:
        """The volumes, their shares, and each channel's contrast, SNR, CNR, CJV and range of bias."""
        return deepcopy(self._outputs["quality"])

    def _figures(self) -> dict[str, float | None]:
        rows = self._outputs["measures"]
        units = {row["name"]: "" if row["unit"] in ("1", "count") else f" ({row['unit']})" for row in rows}
        volumes = {f"{name} (mL)": volume for name, volume in self.volumes.items()}
        return {**volumes, **{name + units[name]: value for name, value in self.measures.items()}}

    def _picture(self) -> bytes:
        from ..reports.thumbnail import draw_thumbnail

        scan, labels = self._outputs["corrected_files"][0], self._outputs["labels_file"]
        return draw_thumbnail(Volume(scan.data, scan.geometry.turned_affine), labels.data)


@takes_options
def segment(
    images: Image | Sequence[Image],
    *,
    contrast: str | Sequence[str] | None = None,
    mask: Image | None = None,
    priors: Sequence[Image] | None = None,
    lesion_mask: Image | None = None,
    method: str = "auto",
    threads: int | None = None,
    progress: bool = False,
    **parameters: Any,
) -> Segmentation:
    """Find the brain, its tissues and their volumes in one or more scans of a head.

    The keywords mirror the flags of ``nipype-tissue segment``, and ``save`` writes its files. Those in
    another space are among the result's ``images``.

    Parameters
    ----------
    images
        A nibabel image or a path, or a list of them. None is changed.
    contrast
        T1w, T2w, PDw or FLAIR for each scan. By default it comes from the name, or is measured.
    mask
        A brain mask, in place of skull stripping.
    lesion_mask
        Voxels to keep out of the warps and the tissues. ``"auto"`` takes the abnormal mask that is found.
    priors
        GM, WM and CSF probabilities in the scan's space, in place of the template's.
    method, parameters
        A name in :data:`nipype_tissue.methods.METHODS`, and changes to its parameters, as in ``beta=0.6``.
    {options}
    threads
        By default, the CPUs that the process may use. The result does not depend on it.
    progress
        Show the steps and the warnings on stderr.

    Raises
    ------
    InputError
        An input cannot be used. The message says why, and what to do.

    Examples
    --------
    >>> from nipype_tissue import segment
    >>> from nipype_tissue.data import template_path
    >>> result = segment(template_path("2mm_T1w"))
    >>> result.volumes["GM"] > result.volumes["WM"], result.labels.shape == result.fractions["GM"].shape
    (True, True)
    """
    chosen, parameters = split_options(parameters)
    model, running = get_method(method, **parameters), Running(threads, progress)
    scans = inputs.sources(images, "image", scan=True)
    contrasts = listed(contrast)
    if contrasts and len(contrasts) != len(scans):
        raise InputError(f"contrast names {len(contrasts)} for {len(scans)} scans; give one for each")
    for name in contrasts:
        check_choice("contrast", name, CONTRASTS)
    if isinstance(lesion_mask, str) and lesion_mask == AUTO:
        chosen["lesion_mask"], lesion_mask = AUTO, None
    options = Options(method=model, contrasts=contrasts, **chosen)
    masks = inputs.optional_source(mask, "mask"), inputs.optional_source(lesion_mask, "lesion_mask")
    maps = inputs.sources(listed(priors), "prior") if listed(priors) else []

    with running():
        options, given = inputs.read_options(options, with_priors=bool(maps))
        if maps:
            given["priors"] = as_priors(inputs.read_tissue_maps(maps))
        steps = choose_steps(options, given)
        channels = conform(side_by_side(lambda: inputs.read_scans(scans), lambda: preload_opening(steps))[0])
        head = inputs.read_head(channels.scans[0], *masks)
        given |= {"channels": channels, "head": head, "warnings": channels.warnings}
        products = run_steps(steps, options, given)
        warnings = show_warnings(products["warnings"])
        outputs = gather_outputs(products[name] for name in products if name not in given)
    atlases = inputs.atlas_files(given["atlases"].folder) if "atlases" in given else []
    tables = map(inputs.region_table, options.region_atlas)
    protected = [*scans, *masks, *maps, *options.region_atlas, *tables, *atlases]
    return Segmentation(outputs, warnings, output_stem(scans[0]), protected, running)
