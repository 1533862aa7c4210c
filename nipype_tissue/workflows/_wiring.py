"""Connect the interfaces of the plan's steps."""

from collections.abc import Callable, Iterable, Mapping
from importlib import import_module
from typing import Any, NamedTuple, TypeAlias

from nipype.interfaces.utility import Merge
from nipype.pipeline.engine import Node, Workflow

from ..methods import Fusion
from ..options import Options
from ..pipeline.steps import Step

# The products that list an output of every node, and the input that takes each list.
_GATHERED = {"warnings": ("warnings", "warnings"), "notes": ("notes_file", "notes_files")}

_Graphs: TypeAlias = dict[str | None, Callable[..., Workflow]]


class Port(NamedTuple):
    """An input or an output of a node, which lies in the workflow itself or in a ``part`` of it."""

    node: Node | Workflow
    field: Any
    part: Workflow | None = None

    def from_outside(self) -> tuple[Node | Workflow, Any]:
        return (self.part, f"{self.node.name}.{self.field}") if self.part else (self.node, self.field)


def ports_of(node: Node, *fields: str, **renamed: Any) -> dict[str, Any]:
    """A product that is made of these outputs of a node."""
    return {name: Port(node, field) for name, field in ({name: name for name in fields} | renamed).items()}


class Wiring:
    """A workflow under construction. A product is a dictionary of ports, or of constants, by name."""

    def __init__(
        self, name: str, options: Options, threads: int, given: Mapping[str, dict[str, Any]]
    ) -> None:
        self.workflow, self.products = Workflow(name=name), dict(given)
        self.graphs: _Graphs = {}
        """The factories of the steps that are graphs of their own, by their names in the plan."""
        self._options, self._threads = options, threads
        self._parts: dict[str, Workflow] = {}
        self._gathered: dict[str, list[Port]] = {kind: [] for kind in _GATHERED}
        self._merged: dict[tuple[Port, ...], Port] = {}
        for product in given.values():
            self._gather(product)

    def add(self, steps: Iterable[Step], *, in_parts: bool = False) -> None:
        for step in steps:
            taken = {
                field: port
                for name, product in self.products.items()
                if name in step.needs
                for field, port in product.items()
                if field not in _GATHERED
            }
            named = self._look_up(step.ports)
            if step.interface:
                lists = {
                    field: self.merged(kind) for kind, (_, field) in _GATHERED.items() if kind in step.needs
                }
                made = self._add_node(step, taken | named | lists, step.part if in_parts else None)
            else:
                made = named if step.ports else taken
            for name in step.gives:
                self.products[name] = self.products.pop(name, {}) | made

    def expose(self, outputnode: Node, outputs: Mapping[str, str]) -> Workflow:
        """Connect each field from its ``product.output`` if that was made, and gather the warnings."""
        for field, port in (self._look_up(outputs) | {"warnings": self.merged("warnings")}).items():
            self._connect(port, Port(outputnode, field))
        return self.workflow

    def merged(self, kind: str) -> Port | None:
        """The list of the ``warnings`` or the ``notes`` of all the nodes so far."""
        sources = tuple(self._gathered[kind])
        if sources and sources not in self._merged:
            merge = Node(Merge(len(sources)), name=f"{kind}_{len(sources)}", run_without_submitting=True)
            for number, source in enumerate(sources, 1):
                self._connect(source, Port(merge, f"in{number}"))
            self._merged[sources] = Port(merge, "out")
        return self._merged.get(sources)

    def _look_up(self, paths: Mapping[str, str]) -> dict[str, Any]:
        places = {field: path.split(".") for field, path in paths.items()}
        found = {field: self.products.get(name, {}).get(output) for field, (name, output) in places.items()}
        return {field: port for field, port in found.items() if port}

    def _add_node(self, step: Step, offered: Mapping[str, Any], part_name: str | None) -> dict[str, Any]:
        part = self._parts.setdefault(part_name, Workflow(name=part_name)) if part_name else None
        node = _node(step, self._options, self._threads, self.graphs)
        (part or self.workflow).add_nodes([node])
        if isinstance(node, Workflow):
            first, last = node.get_node("inputnode"), node.get_node("outputnode")
            part = node
        else:
            first = last = node
        for field in first.inputs.copyable_trait_names():
            if isinstance(source := offered.get(field), Port):
                self._connect(source, Port(first, field, part))
            elif source is not None:
                setattr(first.inputs, field, source)
        made = {field: Port(last, field, part) for field in last.outputs.copyable_trait_names()}
        self._gather(made)
        return made

    def _gather(self, product: Mapping[str, Any]) -> None:
        for kind, (field, _) in _GATHERED.items():
            if field in product:
                self._gathered[kind].append(product[field])

    def _connect(self, source: Any, target: Port) -> None:
        if target.part and source.part is target.part:
            target.part.connect(source.node, source.field, target.node, target.field)
        else:
            self.workflow.connect(*source.from_outside(), *target.from_outside())


def _node(step: Step, options: Options, threads: int, graphs: _Graphs) -> Node | Workflow:
    traits = step.settings(options)
    # A trait holds plain values, which Nipype can hash.
    if method := traits.pop("method", None):
        traits |= {"method": method.name, "parameters": method.parameters}
    if fusion := traits.pop("fusion", None):
        traits["parameters"] = {key: getattr(fusion, key) for key in Fusion().parameters}
    if step.interface in graphs:
        return graphs[step.interface](num_threads=threads, **traits)
    module, _, name = str(step.interface).partition(".")
    interface = getattr(import_module(f"..interfaces.{module}", __package__), name)(**traits)
    if step.mem_gb is None:
        return Node(interface, name=step.name, run_without_submitting=True)
    memory = step.mem_gb(options) if callable(step.mem_gb) else step.mem_gb
    return Node(interface, name=step.name, n_procs=threads, mem_gb=memory)
