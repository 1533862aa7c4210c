"""``nipype_tissue.segment``: the steps of the pipeline, in order."""

from collections.abc import Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from nibabel import Nifti1Image

from ..core._heap import release_freed_memory
from ..core._threads import side_by_side
from ..core.tissues import TISSUES
from ..core.volume import Volume
from ..errors import InputError
from ..io._contents import Content
from ..io._region_atlas import RegionAtlas, atlas_table, read_region_atlas
from ..io._results import OCCASIONAL_RESULTS
from ..io.atlases import AtlasFolder, read_atlas_folder
from ..io.names import PathName, output_stem
from ..methods import CONTRASTS, Method, get_method
from ..pipeline import quality
from ..pipeline.conform import Channels, conform
from ..pipeline.describe import describe_run
from ..pipeline.fusion import fuses_tissues
from ..pipeline.head import Head
from ..pipeline.head_measures import measure_head
from ..pipeline.measure_options import MeasureOptions
from ..pipeline.report import draw_report
from ..pipeline.tissues import find_tissues
from . import _inputs as inputs
from ._inputs import Image
from ._run import Results, Running, gather_outputs, gather_warnings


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
        return self._outputs["quality"]


def segment(
    images: Image | Sequence[Image],
    *,
    contrast: str | Sequence[str] | None = None,
    mask: Image | None = None,
    priors: Sequence[Image] | None = None,
    skull_strip: str = "auto",
    lesion_mask: Image | None = None,
    method: str = "auto",
    atlases: PathName | None = None,
    regions: bool = False,
    region_atlas: Image | None = None,
    thickness: bool = False,
    output_spaces: str | Sequence[str] | None = None,
    report: bool = True,
    threads: int | None = None,
    progress: bool = False,
    **parameters: Any,
) -> Segmentation:
    """Find the brain, its tissues and their volumes in one or more scans of a head.

    The keywords mirror the flags of ``nipype-tissue segment``, and ``save`` writes its files.

    Parameters
    ----------
    images
        A nibabel image or a path, or a list of them. None is changed.
    contrast
        T1w, T2w, PDw or FLAIR for each scan. By default it comes from the name, or is measured.
    mask, lesion_mask
        A brain mask, in place of skull stripping, and voxels to keep out of every estimate.
    priors
        GM, WM and CSF probabilities in the scan's space, in place of the template's.
    skull_strip
        ``auto`` strips unless the scan is stripped already; ``force`` always, and ``skip`` never.
    method, parameters
        A name in :data:`nipype_tissue.methods.METHODS`, and changes to its parameters, as in ``beta=0.6``.
    atlases
        A folder of atlases, whose masks strip the head and whose labels guide the tissues.
    regions, region_atlas
        Label and measure FreeSurfer's regions, and those of a label image in MNI152NLin2009cAsym space.
    thickness
        Measure the thickness of the cerebral cortex.
    output_spaces
        ``MNI152NLin2009cAsym``, perhaps with ``:res-2``. The results in it are among the ``images``.
    report
        Whether ``save`` draws the HTML report.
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
    chosen, running = get_method(method, **parameters), Running(threads, progress)
    scans = inputs.sources(images, "image", scan=True)
    contrasts = [contrast] if isinstance(contrast, str) else list(contrast or ())
    if contrasts and len(contrasts) != len(scans):
        raise InputError(f"contrast names {len(contrasts)} for {len(scans)} scans; give one for each")
    for name in contrasts:
        inputs.check_choice("contrast", name, CONTRASTS)
    inputs.check_choice("skull_strip", skull_strip, inputs.SKULL_STRIP_MODES)
    masks = inputs.optional_source(mask, "mask"), inputs.optional_source(lesion_mask, "lesion_mask")
    maps = inputs.sources(priors, "prior") if priors else []
    atlas_file = inputs.optional_source(region_atlas, "atlas")
    measures = MeasureOptions(regions, atlas_file, thickness, output_spaces)
    table = atlas_table(atlas_file) if atlas_file and Path(atlas_file).is_absolute() else None

    with running():
        folder = None if atlases is None else read_atlas_folder(atlases, "tissues")
        fuses_tissues(chosen, folder, bool(maps))
        given = inputs.read_tissue_maps(maps) if maps else None
        atlas = read_region_atlas(atlas_file, table) if atlas_file else None
        channels = conform(inputs.read_scans(scans))
        head = inputs.read_head(channels.scans[0], *masks)
        outputs, warnings = _run_steps(
            channels,
            head,
            chosen,
            contrasts=contrasts,
            skull_strip=skull_strip,
            priors=given,
            folder=folder,
            measures=measures,
            atlas=atlas,
        )
    if not report:
        del outputs["report_file"]
    protected = [*scans, *masks, *maps, atlas_file, table, *inputs.atlas_files(folder)]
    return Segmentation(outputs, warnings, output_stem(scans[0]), protected, running)


def _run_steps(
    channels: Channels,
    head: Head,
    method: Method,
    *,
    contrasts: Sequence[str],
    skull_strip: str,
    priors: Volume | None,
    folder: AtlasFolder | None,
    measures: MeasureOptions,
    atlas: RegionAtlas | None,
) -> tuple[dict[str, Any], list[str]]:
    """The outputs of ``init_segment_wf``, which wires the interfaces of these steps, and the warnings."""
    found = find_tissues(
        channels,
        head,
        method,
        contrasts=contrasts,
        skull_strip=skull_strip,
        priors=priors,
        folder=folder,
        read_atlas=inputs.read_atlas,
    )
    template, ranking, mask = found.template, found.ranking, found.mask
    classes, tissues, corrected = found.classes, found.tissues, found.corrected
    del classes.fit  # The largest product, which no later step needs.
    release_freed_memory()

    description = describe_run(
        [scan.path for scan in channels.scans],
        classes.record,
        contrasts=contrasts,
        measured_contrast=template.contrast,
        mask_source=mask.source,
        aligned=channels.aligned,
        atlases=ranking.statuses if ranking else {},
        fused=found.fused,
    )
    lesion = head.lesion.data if head.lesion else None
    results = quality.Results(
        found.brain.like.with_data(mask.data), corrected.images, corrected.fields, tissues.maps, lesion
    )
    alignment = classes.alignment or template.alignment

    further: list[Any] = []
    draw_sections = None
    if measures:
        from ._measures import run_measures  # A run without them does not load their code.

        further, draw_sections = run_measures(
            measures, atlas, tissues, corrected.images[0], mask.data, template.transform, head.lesion
        )

    measured, whole = side_by_side(
        lambda: quality.measure_tissues(results, description.contrasts, alignment, tissues.lesions),
        lambda: measure_head(
            head.scan.with_data(corrected.images[0]),
            tissues.fractions,
            alignment,
            stripped=head.stripped,
            wm_lesions=tissues.lesions,
            thickness=bool(measures.thickness),
            mean_thickness=gather_outputs(further).get("mean_thickness"),
        ),
    )

    # Each product with a warning or a result is listed here, in the order of the workflow.
    warnings = gather_warnings([channels, found, description, measured, *further])
    outputs = gather_outputs([ranking, mask, corrected, tissues, description, measured, *further, whole])
    page = partial(
        draw_report,
        head.scan.path.name,
        results,
        labels=tissues.labels,
        template=template.t1w,
        model=classes.record,
        quality=measured.record,
        parameters=description.provenance["Parameters"],
        steps=description.steps,
        warnings=[*warnings],
        head_measures=whole.rows,
        unexplained=measured.unexplained,
        wm_lesions=tissues.lesions,
    )
    outputs["report_file"] = Content(
        "report.html",
        lambda path: path.write_bytes(page(measures=draw_sections() if draw_sections else None)),
    )
    return outputs, warnings
