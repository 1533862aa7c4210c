"""Several methods on one scan or phantom, each scored against the same reference."""

import re
from collections.abc import Sequence
from typing import Any

from nipype.interfaces.utility import IdentityInterface, Merge
from nipype.pipeline.engine import Node, Workflow

from ..errors import InputError
from ..interfaces import ScoreTissues, SimulatePhantom
from ..io.files.names import PathName
from ..methods import Fusion, Method, parse_method
from ._nodes import ports, same
from .segment import init_segment_wf
from .tissues import init_tissue_wf

SHARED = "head_wf"
"""The part of a comparison that reads, registers and strips the head, once for all the methods."""

_REFERENCES = ("reference_file", "reference_fraction_files", "reference_mixel_file")
_TRUTH = ("labels_file", "fraction_files", "mixel_file")


def init_compare_wf(
    *,
    methods: Sequence[str],
    contrasts: Sequence[str] = (),
    register: bool = True,
    atlases: PathName | None = None,
    num_threads: int = 1,
    name: str = "compare_wf",
) -> Workflow:
    """Segment one head with each method, and score the results.

    The head is read, registered and stripped once. From there the methods are independent branches,
    so ``run_workflow(keep_going=True)`` scores all that finish.

    Parameters
    ----------
    methods
        Names, each with any changes to its parameters: ``gpv-hmrf``, ``gpv-hmrf:beta=0.6,bias=yes``.
    contrasts, atlases
        As for :func:`init_segment_wf`, which is what each method runs.
    register
        If not, only :func:`init_tissue_wf` runs, with no priors: the channels must share a grid,
        and ``mask_file`` is needed.

    Inputs
    ------
    in_files, mask_file
        One or more scans of a head, and optionally its brain mask.
    reference_file
        True labels on the first scan's grid: 1 GM, 2 WM, 3 CSF; 0 is not scored.
    reference_fraction_files, reference_mixel_file
        Optional: the true GM, WM and CSF fractions, and the true five classes.

    Outputs
    -------
    scores
        A dictionary for each method.
    """
    branches = [branch_name(method) for method in methods]
    if not methods or len(set(branches)) < len(methods):
        raise InputError(f"the methods to compare are {list(methods)}; name at least one, and none twice")
    inputnode, outputnode = ports(["in_files", "mask_file", *_REFERENCES], ["scores"])
    gather = Node(Merge(len(methods)), name="gather", run_without_submitting=True)
    workflow = Workflow(name=name)
    workflow.connect(gather, "out", outputnode, "scores")
    if register:
        head = init_segment_wf(contrasts=contrasts, atlases=atlases, num_threads=num_threads, name=SHARED)
        keep = {"inputnode", *_alike(parse_method("auto"))}
        head.remove_nodes([node for node in head._graph if node.name not in keep])
        workflow.connect([(inputnode, head, same("in_files", "mask_file", to="inputnode."))])
    for number, (text, branch) in enumerate(zip(methods, branches, strict=True), 1):
        method = parse_method(text)
        options: dict[str, Any] = {
            "method": method.name,
            "parameters": method.parameters,
            "num_threads": num_threads,
        }
        if register:
            segment = init_segment_wf(
                contrasts=contrasts, atlases=atlases, report=False, name=branch, **options
            )
            _share(workflow, head, segment, _alike(method))
        elif method.atlas == "fused" or atlases:
            raise InputError(
                f"{text} cannot use atlases on a brain that is not registered; give real anatomy"
            )
        else:
            segment = init_tissue_wf(name=branch, **options)
            segment.inputs.inputnode.contrasts = list(contrasts) or ["T1w"]
        score = Node(ScoreTissues(), name=f"score_{branch}", mem_gb=0.8)
        workflow.connect(
            [
                (inputnode, segment, same("in_files", "mask_file", to="inputnode.")),
                (inputnode, score, same(*_REFERENCES)),
                (segment, score, same("labels_file", "fraction_files", "mixel_file", prefix="outputnode.")),
                (score, gather, [("scores", f"in{number}")]),
            ]
        )
    return workflow


def _alike(method: Method) -> list[str]:
    """The parts of a method's workflow that do what they do for the default method."""
    usual = (method.registration, method.select) == (Fusion().registration, Fusion().select)
    return ["read", "strip_wf", *["atlases_wf"] * usual]


def _share(workflow: Workflow, head: Workflow, segment: Workflow, names: Sequence[str]) -> None:
    """Take the named parts out of ``segment``, and feed what they fed from their twins in ``head``."""
    parts = [node for node in segment._graph if node.name in names]
    links = [
        (f"{part.name}.{output}", f"{target.name}.{field}")
        for part, target, link in segment._graph.out_edges(parts, data=True)
        for output, field in link["connect"]
        if target not in parts
    ]
    segment.remove_nodes(parts)
    workflow.connect([(head, segment, links)])


def init_phantom_wf(
    *,
    compare_wf: Workflow,
    noise: float,
    bias: float,
    contrasts: Sequence[str] = ("T1w",),
    fraction_files: Sequence[str] = (),
    shape: Sequence[int] | None = None,
    slice_thickness: float | None = None,
    seed: int = 0,
    name: str = "phantom_wf",
) -> Workflow:
    """Simulate one channel per contrast, and run ``compare_wf`` on them with their truth and mask.

    The other parameters are those of :class:`~nipype_tissue.interfaces.SimulatePhantom`.

    Outputs
    -------
    scores
        As from :func:`init_compare_wf`.
    """
    given = {
        "fraction_files": list(fraction_files),
        "shape": tuple(shape or ()),
        "slice_thickness": slice_thickness,
    }
    anatomy = {key: value for key, value in given.items() if value}
    channels = Node(Merge(len(contrasts)), name="channels", run_without_submitting=True)
    outputnode = Node(IdentityInterface(["scores"]), name="outputnode")
    workflow = Workflow(name=name)
    for number, contrast in reversed(list(enumerate(contrasts, 1))):
        phantom = SimulatePhantom(
            contrast=contrast, noise=noise, bias=bias, seed=seed + number - 1, **anatomy
        )
        simulate = Node(phantom, name=f"simulate_{number}", mem_gb=0.8)
        workflow.connect(simulate, "out_file", channels, f"in{number}")
    truth = [(source, f"inputnode.{target}") for source, target in zip(_TRUTH, _REFERENCES, strict=True)]
    workflow.connect(
        [
            (channels, compare_wf, [("out", "inputnode.in_files")]),
            (simulate, compare_wf, [*truth, *same("mask_file", to="inputnode.")]),
            (compare_wf, outputnode, same("scores", prefix="outputnode.")),
        ]
    )
    return workflow


def branch_name(text: str) -> str:
    """A name that Nipype takes for a node or workflow."""
    return re.sub(r"[^A-Za-z0-9]+", "_", text)
