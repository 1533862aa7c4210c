"""The steps of a segmentation, in order. ``segment`` runs them, and ``init_segment_wf`` connects them.

A run is given the ``channels`` and the ``head``, and perhaps ``priors``, ``atlases`` and a ``region_atlas``.
"""

from collections.abc import Collection, Sequence

from ..core.lesions import LOCATIONS
from ..core.tissues import MIXEL_NAMES, TISSUES
from ..io.images.spaces import TEMPLATE, parse_spaces
from ..io.results.table import (
    FIVE_TISSUES,
    MODULATED,
    RANKING,
    RESULTS,
    Result,
    channel_names,
    corrected_sidecar,
    first_contrast,
    in_space,
    lesion_sidecar,
    made,
    numbered,
    region_sidecars,
    sidecar,
    why_missing,
)
from ..options import Options
from .steps import MeasureRow, Step

# What an interface draws its section of the report on.
_BACKGROUND = {"corrected_files": "corrected.corrected_files", "mask_file": "mask.mask_file"}
_LESION_SHARE = sidecar(Values="the share of a voxel that is WM lesion; a part of the WM fraction")
_ABNORMAL = sidecar(Type="Lesion", Description="What looks like a tumour, an infarct or a resection")
_TABLES = ("regions_table_file", "atlas_table_files")


def _spaces(options: Options) -> list[str]:
    return [space.label.replace("_", ":") for space in parse_spaces(options.output_spaces)]


def _needs_regions(options: Options) -> bool:
    return bool(options.regions or options.region_atlas or options.thickness or options.five_tt)


def _takes_template_priors(options: Options) -> bool:
    return options.method.atlas == "template" and not options.method.takes_anatomy


def _stated(options: Options) -> str:
    return (*options.contrasts, "unknown")[0]


PLAN = (
    Step(
        "register_template", "template.register_template",
        takes=("head",),
        gives=("template",),
        settings=lambda o: {"contrast": _stated(o), "warp": False},
        interface="template.RegisterTemplate", part="strip_wf", mem_gb=0.7, preload="template.load_template",
        outputs=("alignment_file",),
    ),
    Step(
        "predict_anatomy", "anatomy.predict_anatomy",
        takes=("head", "channels.scans", "template.transform"),
        gives=("anatomy",),
        settings=lambda o: {"contrast": _stated(o)},
        interface="anatomy.PredictAnatomy", part="strip_wf", mem_gb=0.8,
        preload="anatomy.load_network", frees_python=True,
        outputs=("head_prior_file",),
    ),
    Step(
        "abnormal", "abnormal.find_abnormal",
        takes=("head", "anatomy.prior", "template.transform"),
        gives=("abnormal",),
        when=lambda o: o.method.takes_anatomy or o.lesion_mask,
        interface="lesions.FindAbnormal", part="strip_wf", mem_gb=0.5,
        results=[
            Result("abnormal", "abnormal_file", "desc-abnormal_mask.nii.gz", _ABNORMAL, occasional=True),
        ],
        measures=[MeasureRow("abnormal", "mL", "What looks like a tumour, an infarct or a resection (mL)")],
    ),
    Step(
        "mark_abnormal", "abnormal.mark_abnormal",
        takes=("head", "abnormal.region"),
        gives=("head",),
        when=lambda o: o.lesion_mask,
        interface="lesions.MarkAbnormal", part="strip_wf",
    ),
    Step(
        "skull_strip", "strip.strip_skull",
        takes=("head", "anatomy.prior"),
        gives=("mask",),
        settings=lambda o: {"skull_strip": o.skull_strip},
        interface="stripping.SkullStrip", part="strip_wf", mem_gb=0.6,
        results=[
            Result("mask", "mask_file", "desc-brain_mask.nii.gz",
                   lambda run: made(run, Type="Brain", Origin=run["mask_source"])),
        ],
        outputs=("mask_source",),
    ),
    Step(
        "warp_template", "template.warp_to_brain",
        takes=("head", "template.transform", "mask", "anatomy.contrast"),
        gives=("warped",),
        when=lambda o: o.template_warp or _takes_template_priors(o),
        settings=lambda o: {"extra_maps": list(o.extra_maps)},
        interface="template.RegisterTemplate", part="strip_wf", mem_gb=0.7,
        outputs=("transforms",),
    ),
    Step(
        "atlases_wf", "fusion.use_atlases",
        takes=("head", "mask", "atlases"),
        gives=("frame", "ranking", "mask"),
        when=lambda o: o.atlases is not None,
        settings=lambda o: {"fusion": o.method},
        interface="init_atlases_wf",
        results=[RANKING],
    ),
    Step(
        "fuse_tissues", "fusion.fuse_tissues",
        takes=("frame.image", "ranking.voxels"),
        gives=("fused",),
        when=lambda o: o.fused and o.atlases is not None,
        settings=lambda o: {"fusion": o.method},
        interface="fusion.FuseTissues", mem_gb=0.8,
    ),
    # The priors come from one of the next four, unless they were given.
    Step(
        "fused_priors", "priors.as_priors",
        takes=("fused.priors",),
        gives=("priors",),
        when=lambda o: o.method.atlas == "fused",
    ),
    Step(
        "affine_priors", "priors.affine_priors",
        takes=("template.tissues.grid", "template.transform.affine"),
        gives=("priors",),
        when=lambda o: o.method.atlas == "affine-template",
        interface="affine_priors.AffinePriors", mem_gb=0.3,
    ),
    Step(
        "warped_priors", "priors.as_priors",
        takes=("warped.tissues",),
        gives=("priors",),
        when=_takes_template_priors,
        ports={"prior_files": "warped.prior_files"},
    ),
    Step(
        "anatomy_priors", "priors.anatomy_priors",
        takes=("anatomy",),
        gives=("priors",),
        when=lambda o: o.method.atlas == "none" or o.method.takes_anatomy,
        ports={"prior_files": "anatomy.prior_files", "head_prior_file": "anatomy.head_prior_file"},
    ),
    Step(
        "brain", "brain.select_brain",
        takes=("channels.scans", "mask.data", "head.lesion"),
        gives=("brain",),
        part="tissue_wf",
    ),
    Step(
        "denoise", "denoise.denoise_brain",
        takes=("brain",),
        gives=("denoised",),
        when=lambda o: o.method.denoise,
        interface="denoising.Denoise", part="tissue_wf", mem_gb=0.7,
    ),
    Step(
        "initialise", "initialise.initialise_tissues",
        takes=("brain", "denoised", "priors", "anatomy.contrasts"),
        gives=("guess",),
        settings=lambda o: {"strategy": o.method.initialisation, "flatten": o.method.bias},
        interface="initialisation.InitialiseTissues", part="tissue_wf", mem_gb=0.6,
        ports={
            "in_files": "denoised.out_files",
            "prior_files": "priors.prior_files",
            "contrasts": "anatomy.contrast",
        },
    ),
    Step(
        "classify", "classify.classify_tissues",
        takes=("brain", "denoised", "guess"),
        gives=("fit", "classes", "corrected"),
        settings=lambda o: {"method": o.method},
        interface="segmentation.SegmentTissues", part="tissue_wf",
        mem_gb=lambda o: 4.0 if "subvoxel" in o.method.model else 1.0,
        ports={
            "denoised_files": "denoised.out_files",
            "nuclei_files": "priors.nuclei_files",
            "alignment_file": "priors.alignment_file",
            "head_prior_file": "priors.head_prior_file",
        },
        results=[
            Result("corrected", "corrected_files", "desc-preproc{}.nii.gz", corrected_sidecar,
                   items=channel_names, occasional=True),
        ],
        outputs=("model_file", "bias_files"),
    ),
    Step(
        "partial_volume", "fractions.find_fractions",
        takes=("fit", "brain.like"),
        gives=("tissues",),
        interface="partial_volume.PartialVolume", part="tissue_wf", mem_gb=0.8,
        ports={"reference_file": "guess.labels_file"},
        results=[
            Result("fractions", "fraction_files", "label-{}_probseg.nii.gz", sidecar("Values"),
                   items=lambda run: TISSUES),
            Result("labels", "labels_file", "dseg.nii.gz", sidecar("Parameters", Labels=numbered(TISSUES))),
            Result("mixel", "mixel_file", "desc-mixel_dseg.nii.gz", sidecar(Labels=numbered(MIXEL_NAMES)),
                   occasional=True),
            # No label entity: sMRIPrep would take the map for a tissue's.
            Result("extras", "extra_files", "desc-{}_probseg.nii.gz", sidecar("Values"), occasional=True),
            Result("wm_lesions", "wm_lesion_file", "desc-lesion_probseg.nii.gz", _LESION_SHARE,
                   occasional=True),
        ],
    ),
    Step(
        "follow_atlases", "fusion.follow_shares",
        takes=("tissues", "fused.shares"),
        gives=("tissues",),
        when=lambda o: o.fused and o.method.follow_atlases,
        interface="fusion.FollowAtlases", part="tissue_wf", mem_gb=0.9,
    ),
    Step(
        "describe", "describe.describe_run",
        takes=(
            "channels.paths", "classes.record", "anatomy.contrast", "mask.source", "channels.aligned",
            "ranking.statuses",
        ),
        gives=("description",),
        settings=lambda o: {"contrasts": list(o.contrasts), "fused": o.fused},
        interface="description.DescribeRun",
        ports={"in_files": "channels.source_files", "measured_contrast": "anatomy.contrast"},
        outputs=("contrasts", "provenance"),
    ),
    Step(
        "images", "quality.gather_images",
        takes=("mask.data", "corrected", "tissues", "head.lesion"),
        gives=("images",),
    ),
    Step(
        "measure", "quality.measure_tissues",
        takes=("images", "description.contrasts", "template.transform", "anatomy.prior", "tissues.lesions"),
        gives=("quality",),
        interface="quality.MeasureTissues", mem_gb=0.8, ports={"alignment_file": "template.alignment_file"},
        results=[Result("volumes", "volumes_file", "volumes.tsv")],
        outputs=("quality_file",),
    ),
    Step(
        "lesions", "lesions.list_lesions",
        takes=("head.scan", "tissues.lesions", "anatomy.prior"),
        gives=("lesions",),
        when=lambda o: o.method.takes_anatomy,
        interface="lesions.ListLesions", mem_gb=0.4, beside=True,
        results=[
            Result("lesion_labels", "lesion_labels_file", "desc-lesions_dseg.nii.gz", lesion_sidecar,
                   occasional=True),
            Result("lesion_table", "lesion_table_file", "lesions.tsv", occasional=True),
        ],
        measures=[
            MeasureRow("lesion_count", "count", "Number of white-matter lesions", decimals=0),
            *(
                MeasureRow(f"{place}_{name}", unit, f"{what} of {place} white-matter lesions", listed=False)
                for place in LOCATIONS
                for name, unit, what in (("lesion_count", "count", "Number"), ("lesions", "mL", "Volume"))
            ),
        ],
        outputs=("lesion_rows",),
    ),
    Step(
        "fill_lesions", "lesions.fill_scan",
        takes=("head.scan", "corrected.first", "tissues.white", "tissues.lesions"),
        gives=("filled",),
        when=lambda o: o.fill_lesions,
        interface="lesions.FillLesions", part="measures_wf", mem_gb=0.7,
        results=[
            Result("filled", "filled_file", "desc-filled_{contrast}.nii.gz",
                   lambda run: corrected_sidecar(run) | {"BiasCorrected": False}, occasional=True),
        ],
    ),
    Step(
        "warp", "normalise.warp_to_template",
        takes=("tissues.stack", "template.transform", "head.lesion.data", "abnormal.region"),
        gives=("warp",),
        when=lambda o: _needs_regions(o) or _spaces(o),
        interface="measures.WarpToTemplate", part="measures_wf", mem_gb=0.9,
    ),
    Step(
        "regions", "regions.find_regions",
        takes=("tissues.stack", "warp.transforms.to_scan", "region_atlas", "anatomy.prior"),
        gives=("regions",),
        when=_needs_regions,
        settings=lambda o: {
            "regions": bool(o.regions), "find_cortex": bool(o.thickness), "find_deep_grey": bool(o.five_tt),
        },
        interface="measures.LabelRegions", part="measures_wf", mem_gb=1.0, ports=_BACKGROUND,
        results=[
            Result("regions", "region_files", "desc-{}_dseg.nii.gz", region_sidecars, occasional=True),
            Result("region_names", "region_name_files", "desc-{}_dseg.tsv", occasional=True),
            Result("region_luts", "region_lut_files", "desc-{}_lut.txt", occasional=True),
            Result("regions_table", "regions_table_file", "regions.tsv", occasional=True),
            Result("atlas_table", "atlas_table_files", "desc-{}_regions.tsv", occasional=True),
        ],
        outputs=("region_tables",),
    ),
    Step(
        "thickness", "thickness.find_thickness",
        takes=("tissues.white", "regions.cortex", "regions.labels", "regions.tables"),
        gives=("thickness",),
        when=lambda o: o.thickness,
        interface="thickness.MeasureThickness", part="measures_wf", mem_gb=0.8, ports=_BACKGROUND,
        results=[
            Result("thickness", "thickness_file", "thickness.nii.gz", sidecar(Units="mm"), occasional=True),
        ],
        measures=[MeasureRow("mean_thickness", "mm", "Mean cortical thickness (mm)", decimals=2)],
        outputs=("mean_thickness", *_TABLES),
    ),
    Step(
        "five_tt", "five_tissues.find_five_tissues",
        takes=("tissues.stack", "mask.data", "regions.deep_grey", "tissues.lesions", "head.lesion.data",
               "abnormal.region"),
        gives=("five_tt",),
        when=lambda o: o.five_tt,
        interface="five_tissues.FiveTissueTypes", part="measures_wf", mem_gb=0.9,
        results=[
            Result("five_tt", "five_tt_file", "desc-5tt_probseg.nii.gz", sidecar(LabelMap=FIVE_TISSUES),
                   occasional=True),
        ],
    ),
    Step(
        "template_space", "template_space.to_template_space",
        takes=("warp.transforms", "warp.agreement", "corrected.first", "mask.data", "tissues.labels",
               "tissues.fractions", "tissues.lesions", "head.lesion.data", "abnormal.region"),
        gives=("template_space",),
        when=_spaces,
        settings=lambda o: {"spaces": _spaces(o)},
        interface="measures.ResampleToTemplate", part="measures_wf", mem_gb=1.0, beside=True,
        results=[
            Result("to_template", "to_template_file", f"from-{{}}_to-{TEMPLATE}_mode-image_xfm.h5",
                   items=first_contrast, occasional=True),
            Result("from_template", "from_template_file", f"from-{TEMPLATE}_to-{{}}_mode-image_xfm.h5",
                   items=first_contrast, occasional=True),
            in_space("corrected", "desc-preproc_{contrast}", corrected_sidecar),
            in_space("mask", "desc-brain_mask", sidecar(Type="Brain")),
            in_space("labels", "dseg", sidecar(Labels=numbered(TISSUES))),
            in_space("fraction", "probseg", sidecar("Values")),
            in_space("modulated", "desc-modulated_probseg", sidecar(**MODULATED)),
            in_space("wm_lesion", "desc-lesion_probseg", _LESION_SHARE),
            in_space("abnormal", "desc-abnormal_mask", _ABNORMAL),
            in_space("lesion", "desc-lesion_mask", sidecar(Type="Lesion")),
        ],
    ),
    Step(
        "measure_head", "head_measures.measure_head",
        takes=("head", "mask.data", "tissues.fractions", "template.transform", "anatomy.prior",
               "tissues.lesions", "notes"),
        gives=("measures",),
        interface="head_measures.MeasureHead", mem_gb=0.6, beside=True,
        results=[
            Result("measures", "measures_file", "measures.tsv", why_missing),
            Result("intracranial", "intracranial_file", "desc-intracranial_mask.nii.gz", sidecar(Type="ROI")),
            Result("ventricles", "ventricles_file", "desc-ventricles_probseg.nii.gz",
                   sidecar(Values="the share of a voxel that is ventricle; a part of the CSF fraction")),
        ],
        measures=[
            MeasureRow("tiv", "mL", "Intracranial volume (mL)", decimals=0),
            MeasureRow("ventricles", "mL", "Ventricles (mL)"),
            MeasureRow("wm_lesions", "mL", "White-matter lesions (mL)"),
            MeasureRow("brain_fraction", "1", "Brain's share of the intracranial volume (%)", factor=100),
        ],
        outputs=("measures",),
    ),
    Step(
        "report", "report.prepare_report",
        takes=(
            "channels", "template", "classes", "tissues", "description", "images", "quality", "measures",
            "notes", "warnings",
        ),
        gives=("report",),
        when=lambda o: o.report,
        interface="report.TissueReport", mem_gb=0.8, preload="report.load_page",
        ports={"in_file": "channels.source_file"},
        results=[Result("report", "report_file", "report.html", occasional=True)],
    ),
)  # fmt: skip

MEASURES = {row.name: row for step in PLAN for row in step.measures}

OCCASIONAL_RESULTS = tuple(
    f"{{stem}}_{row.name.format('*', contrast='*')}"
    for step in PLAN
    for row in step.results
    if row.occasional
)
"""Patterns of a segmentation's results that only some methods, channels and options give."""


def results_of(command: str) -> Sequence[Result]:
    return [row for step in PLAN for row in step.results] if command == "segment" else RESULTS[command]


def choose_steps(
    options: Options, given: Collection[str], wanted: Collection[str] | None = None
) -> list[Step]:
    """The steps that the options ask for, less those whose products are given, or lead to none ``wanted``."""
    # A step that takes the product that it gives only changes it.
    steps = [step for step in PLAN if step.when(options) and not set(step.gives) <= set(given) - step.needs]
    if wanted is None:
        return steps
    chosen: list[Step] = []
    needed = set(wanted)
    for step in reversed(steps):
        if needed.intersection(step.gives):
            chosen.insert(0, step)
            needed |= step.needs
    return chosen
