"""From one person's visits to the change between them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from nipype.interfaces.utility import Merge
from nipype.pipeline.engine import Node, Workflow

from ..interfaces.change import AlignVisits, GatherVisit, JoinChanges, MeasureChange
from ..interfaces.publishing import PublishResults
from ..io.files.names import PathName
from ..io.images.spaces import parse_spaces
from ..io.results.table import RESULTS
from ..io.results.visits import PORTS
from ..options import takes_options
from ..pipeline.visits import When, order_visits
from ._nodes import ports, same
from .derivatives import init_derivatives_wf
from .segment import init_segment_wf

__all__ = ["init_longitudinal_wf"]

_OF_THE_COURSE = ("table_file", "rows", "report_file", "warnings")
_OF_AN_INTERVAL = {"change_file": "change_files", "lesion_change_file": "lesion_change_files"}


@takes_options
def init_longitudinal_wf(
    *,
    visits: int = 2,
    dates: Sequence[When] | None = None,
    out_dir: PathName | None = None,
    method: str = "auto",
    parameters: Mapping[str, Any] | None = None,
    contrasts: Sequence[str] = (),
    num_threads: int = 1,
    name: str = "longitudinal_wf",
    **options: Any,
) -> Workflow:
    """Segment each visit, measure the change from each to the next, and join those in a table and a report.

    Parameters
    ----------
    visits
        How many there are.
    dates
        For each a date, or a time in years. They give the rates and the order.
    out_dir
        Write all results there under their final names. Otherwise they stay in the work folder.
    method, parameters, contrasts
        As for :func:`init_segment_wf`, for every visit.
    {options}

    Inputs
    ------
    in_files
        For each visit, its scan or a list of its scans.

    Outputs
    -------
    table_file, rows, report_file
        ``change.tsv``, its rows, and the report.
    change_files, lesion_change_files
        For each later visit, the maps of :class:`~nipype_tissue.interfaces.MeasureChange`.
    warnings
        Doubts about the comparisons.
    """
    timeline = order_visits(visits, dates)
    inputnode, outputnode = ports(["in_files"], [*_OF_THE_COURSE, *_OF_AN_INTERVAL.values()])
    align = Node(AlignVisits(), name="align", n_procs=num_threads, mem_gb=0.6)
    joining = JoinChanges(years=timeline.years, notes=timeline.warnings, link_visits=out_dir is not None)
    course = Node(joining, name="course", mem_gb=0.3)
    merges = {port: _merge(visits - 1, f"all_{port}s") for port in ("interval", *_OF_AN_INTERVAL)}
    workflow = Workflow(name=name)
    workflow.connect(
        [
            (inputnode, align, [(("in_files", _first_scans, timeline.order), "in_files")]),
            (align, course, same("stem")),
            (merges["interval"], course, [("out", "intervals")]),
            (course, outputnode, same(*_OF_THE_COURSE)),
            *((merges[port], outputnode, [("out", plural)]) for port, plural in _OF_AN_INTERVAL.items()),
        ]
    )

    def publish(command: str, source: Node, node_name: str, *further: str) -> Node:
        fields = [*(row.port for row in RESULTS[command]), *further]
        sink = PublishResults(command, fields, out_dir=str(Path(out_dir or "").absolute()))
        node = Node(sink, name=node_name, n_procs=num_threads, mem_gb=0.3)
        workflow.connect([(source, node, same(*fields)), (course, node, same("warnings"))])
        return node

    options |= {"method": method, "parameters": parameters, "contrasts": contrasts}
    gathered = []
    for number, place in enumerate(timeline.order):
        label = f"visit_{number + 1}"
        segment = init_segment_wf(num_threads=num_threads, name=f"{label}_wf", **options)
        gather = Node(GatherVisit(), name=label, run_without_submitting=True)
        whole, prefix = segment, "outputnode."
        if out_dir is not None:
            whole = init_derivatives_wf(
                out_dir=out_dir, segment_wf=segment, num_threads=num_threads, name=f"{label}_derivatives_wf"
            )
            workflow.connect(align, ("stems", _part, number), whole, "inputnode.stem")
            prefix = f"{segment.name}.outputnode."
        given = segment.get_node("outputnode").inputs.copyable_trait_names()
        workflow.connect(inputnode, ("in_files", _scans, place), whole, "inputnode.in_files")
        workflow.connect([(whole, gather, same(*(port for port in PORTS if port in given), prefix=prefix))])
        gathered.append(gather)

    spaces = [space.label.replace("_", ":") for space in parse_spaces(options.get("output_spaces"))]
    for number in range(1, visits):
        measuring = MeasureChange(spaces=spaces, report=options.get("report", True))
        change = Node(measuring, name=f"change_{number + 1}", n_procs=num_threads, mem_gb=1.2)
        pair = [((field, _part, number - 1, number + 1), field) for field in ("stems", "protocols")]
        workflow.connect(
            [
                (gathered[number - 1], change, [("visit", "before")]),
                (gathered[number], change, [("visit", "after")]),
                (align, change, [(("poses", _part, number - 1), "pose"), *pair]),
                *((change, merge, [(port, f"in{number}")]) for port, merge in merges.items()),
            ]
        )
        if out_dir is not None:
            workflow.connect(
                align, ("stems", _part, number), publish("interval", change, f"publish_{number + 1}"), "stem"
            )
    if out_dir is not None:
        workflow.connect(align, "stem", publish("longitudinal", course, "publish_change", "sidecar"), "stem")
    return workflow


def _merge(count: int, name: str) -> Node:
    return Node(Merge(count), name=name, run_without_submitting=True)


# Nipype runs these from their source, where the module's imports are unknown.
def _first_scans(visits: list, order: list) -> list:
    if len(visits) != len(order):
        raise ValueError(f"in_files has {len(visits)} visits, and the workflow was made for {len(order)}")
    return [str(visits[n][0] if isinstance(visits[n], list | tuple) else visits[n]) for n in order]


def _scans(visits: list, place: int) -> list:
    return list(map(str, visits[place] if isinstance(visits[place], list | tuple) else [visits[place]]))


def _part(values: list, start: int, stop: int | None = None) -> object:
    return values[start] if stop is None else values[start:stop]
