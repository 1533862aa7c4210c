"""The small nodes that every workflow has."""

from collections.abc import Sequence

from nipype.interfaces.utility import IdentityInterface, Merge
from nipype.pipeline.engine import Node, Workflow


def ports(inputs: Sequence[str], outputs: Sequence[str]) -> tuple[Node, Node]:
    """A workflow's inputnode and outputnode."""
    return (
        Node(IdentityInterface(fields=list(inputs)), name="inputnode"),
        Node(IdentityInterface(fields=list(outputs)), name="outputnode"),
    )


def same(*fields: str, prefix: str = "", to: str = "") -> list[tuple[str, str]]:
    """Connections between fields of one name. ``prefix`` and ``to`` go before the two ends."""
    return [(prefix + field, to + field) for field in fields]


def gather_warnings(workflow: Workflow, sources: Sequence[Node | Workflow], name: str) -> Node:
    """A node whose ``out`` lists the warnings of these nodes and workflows."""
    merge = Node(Merge(len(sources)), name=name, run_without_submitting=True)
    for number, source in enumerate(sources, 1):
        field = "outputnode.warnings" if isinstance(source, Workflow) else "warnings"
        workflow.connect(source, field, merge, f"in{number}")
    return merge
