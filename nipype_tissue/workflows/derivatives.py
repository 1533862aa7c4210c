"""Write a segmentation under its BIDS names."""

from pathlib import Path
from typing import Any

from nipype.pipeline.engine import Node, Workflow

from ..interfaces.publishing import PublishResults
from ..io.files.names import PathName
from ..pipeline.plan import OCCASIONAL_RESULTS
from ._nodes import ports, same


def init_derivatives_wf(
    *, out_dir: PathName, segment_wf: Workflow, num_threads: int = 1, name: str = "derivatives_wf"
) -> Workflow:
    """Run ``segment_wf``, and write its results into ``out_dir`` with their sidecars, all or none.

    An earlier run's result that this one does not replace, such as the map of another method's class,
    stays, and gets a warning.

    Parameters
    ----------
    segment_wf
        From :func:`init_segment_wf`.

    Inputs
    ------
    in_files, mask_file, lesion_file, prior_files
        As for :func:`init_segment_wf`.
    stem
        Optional: how the names start. By default, the first scan's name without its suffix.
    metadata
        Optional: further entries for every sidecar.

    Outputs
    -------
    published
        The final path or paths of the labels, fractions, mask, corrected, mixel, extras, volumes, report
        and ranking.
    """
    sources = list(segment_wf.get_node("inputnode").inputs.trait_get())
    inputnode, outputnode = ports([*sources, "stem", "metadata"], ["published"])
    workflow = publishing_wf("segment", segment_wf, out_dir, num_threads, name)
    publish = workflow.get_node("publish")
    publish.inputs.leftover_patterns = list(OCCASIONAL_RESULTS)
    workflow.connect(
        [
            (inputnode, segment_wf, same(*sources, to="inputnode.")),
            (inputnode, publish, [("in_files", "source_files"), *same("stem", "metadata")]),
            (publish, outputnode, same("published")),
        ]
    )
    return workflow


def publishing_wf(
    command: str, source: Workflow | Node, out_dir: PathName, num_threads: int, name: str, **inputs: Any
) -> Workflow:
    """``source``, and a node ``publish`` that writes its outputs as the command's table of results says.

    ``inputs`` are further inputs of that node: the ``stem``, or a ``provenance`` that ``source`` lacks.
    """
    node, prefix = (
        (source.get_node("outputnode"), "outputnode.") if isinstance(source, Workflow) else (source, "")
    )
    outputs = node.outputs.copyable_trait_names()
    fields = sorted({*outputs, "provenance"} - {"warnings"})
    sink = PublishResults(command, fields, out_dir=str(Path(out_dir).absolute()), **inputs)
    publish = Node(sink, name="publish", n_procs=num_threads, mem_gb=0.3)
    workflow = Workflow(name=name)
    workflow.connect([(source, publish, same(*outputs, prefix=prefix))])
    return workflow
