"""Write a segmentation under its BIDS names."""

from pathlib import Path

from nipype.pipeline.engine import Node, Workflow

from ..interfaces import Publish
from ..interfaces._naming import NameResults
from ..io._result_names import OCCASIONAL_RESULTS, result_names
from ..io.names import PathName
from ._nodes import ports, same

__all__ = ["init_derivatives_wf"]

_FOR_NAMES = ("contrasts", "model_file", "mask_source", "extra_files", "ranking_file")
_FILES = {
    "labels_file": "labels",
    "fraction_files": "fractions",
    "mask_file": "mask",
    "corrected_files": "corrected",
    "mixel_file": "mixel",
    "volumes_file": "volumes",
    "report_file": "report",
    "ranking_file": "ranking",
}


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
    names = Node(NameResults(), name="name_results", run_without_submitting=True)
    sink = Publish(
        result_names(), leftover_patterns=list(OCCASIONAL_RESULTS), out_dir=str(Path(out_dir).absolute())
    )
    publish = Node(sink, name="publish", n_procs=num_threads, mem_gb=0.3)

    workflow = Workflow(name=name)
    workflow.connect(
        [
            (inputnode, segment_wf, same(*sources, to="inputnode.")),
            (inputnode, publish, [("in_files", "source_files"), *same("stem", "metadata")]),
            (segment_wf, names, same(*_FOR_NAMES, prefix="outputnode.")),
            (segment_wf, publish, [(f"outputnode.{field}", result) for field, result in _FILES.items()]),
            (segment_wf, publish, same("warnings", prefix="outputnode.")),
            (names, publish, same("names", "sidecars", "extras")),
            (publish, outputnode, same("published")),
        ]
    )
    return workflow
