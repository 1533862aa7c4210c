"""The optional measures, as a part of the whole pipeline."""

from pathlib import Path

from nipype.pipeline.engine import Node, Workflow

from ..interfaces import LabelRegions, MeasureThickness, ResampleToTemplate, WarpToTemplate
from ..interfaces._measures_report import DrawMeasures
from ..io._region_atlas import atlas_table, read_region_atlas
from ..pipeline.measure_options import MeasureOptions
from ._nodes import gather_warnings, ports, same

_IMAGES = ("corrected_files", "mask_file")
_LABELS = ("region_files", "region_name_files")
_TABLES = ("regions_table_file", "atlas_table_files")
_THICKNESS = ("thickness_file", "mean_thickness")
_SPACE = (
    *("to_template_file", "from_template_file"),
    *(f"space_{kind}_files" for kind in ("corrected", "mask", "labels", "fraction", "modulated")),
)
MEASURE_OUTPUTS = (*_LABELS, *_TABLES, *_THICKNESS, *_SPACE)


def init_measures_wf(options: MeasureOptions, *, report: bool, num_threads: int) -> Workflow:
    """One warp, and the stages that ``options`` ask for. A region atlas is checked at once."""
    inputs = ["fraction_files", "labels_file", *_IMAGES, "transforms", "lesion_file"]
    inputnode, outputnode = ports(inputs, [*MEASURE_OUTPUTS, "sections_file", "warnings"])
    workflow = Workflow(name="measures_wf")
    warp = Node(WarpToTemplate(), name="warp", n_procs=num_threads, mem_gb=0.9)
    workflow.connect([(inputnode, warp, same("fraction_files", "transforms", "lesion_file"))])
    stages, shown = [warp], [(warp, same("agreement")), (inputnode, same(*_IMAGES))]

    def add(node: Node, source: Node, fields: list[str], outputs: tuple[str, ...]) -> Node:
        workflow.connect(
            [
                (inputnode, node, same("fraction_files")),
                (source, node, same(*fields)),
                (node, outputnode, same(*outputs)),
            ]
        )
        stages.append(node)
        return node

    if options.needs_labels:
        tabler = regions = Node(_labeller(options), name="regions", n_procs=num_threads, mem_gb=1.0)
        add(regions, warp, ["warp_file"], _LABELS)
        if options.thickness:
            tabler = Node(MeasureThickness(), name="thickness", n_procs=num_threads, mem_gb=0.8)
            add(
                tabler,
                regions,
                ["cortex_file", "cortex_mask_file", "region_files", "region_tables"],
                _THICKNESS,
            )
            shown.append((tabler, same(*_THICKNESS)))
        workflow.connect([(tabler, outputnode, same(*_TABLES))])
        shown += [(regions, same("region_files")), (tabler, same("region_tables"))]
    if options.spaces:
        names = [space.label.replace("_", ":") for space in options.spaces]
        space = Node(ResampleToTemplate(spaces=names), name="template_space", n_procs=num_threads, mem_gb=1.0)
        add(space, warp, ["warp_file"], _SPACE)
        workflow.connect([(inputnode, space, same("labels_file", *_IMAGES))])
        shown.append((space, same("space_corrected_files")))
    if report:
        draw = Node(DrawMeasures(), name="draw", n_procs=num_threads, mem_gb=0.6)
        for source, fields in shown:
            workflow.connect([(source, draw, fields)])
        workflow.connect(draw, "sections_file", outputnode, "sections_file")
    workflow.connect(gather_warnings(workflow, stages, "all_warnings"), "out", outputnode, "warnings")
    return workflow


def _labeller(options: MeasureOptions) -> LabelRegions:
    labeller = LabelRegions(regions=bool(options.regions), find_cortex=bool(options.thickness))
    if options.region_atlas:
        path = Path(options.region_atlas).expanduser().absolute()
        read_region_atlas(path, table := atlas_table(path))
        labeller.inputs.atlas_file = path
        if table:
            labeller.inputs.atlas_table_file = table
    return labeller
