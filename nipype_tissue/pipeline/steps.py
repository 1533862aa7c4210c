"""What a row of the plan says, and the loop that runs rows in memory."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from importlib import import_module
from operator import call
from typing import Any, NamedTuple

from ..core.numerics.threads import map_threads, side_by_side
from ..io.results.table import Result
from ..options import Options


class MeasureRow(NamedTuple):
    """A row of ``measures.tsv``. The report shows its value times ``factor`` under ``title``."""

    name: str
    unit: str
    title: str
    decimals: int = 1
    factor: float = 1
    listed: bool = True
    """Whether it has a line of its own in the report."""


@dataclass(frozen=True, eq=False)
class Step:
    """One row. Code is named and not imported, so that a run loads only that of its own steps."""

    name: str
    """Also that of its node."""
    function: str
    """``module.function`` in ``pipeline/``."""
    takes: tuple[str, ...]
    """The function's arguments: products, or attributes of them. One that was not made is None.

    ``warnings`` and ``notes`` list those of all the earlier products."""
    gives: tuple[str, ...]
    """The products that the function returns. One of an earlier name takes that one's place."""
    when: Callable[[Options], object] = lambda options: True
    settings: Callable[[Options], dict[str, Any]] = lambda options: {}
    """The function's keywords, which are also the interface's traits."""

    interface: str | None = None
    """``module.Class`` in ``interfaces/``. Each of its inputs comes from the output of that name of the
    latest product that it takes. With no interface, its product stands for its ``ports``, or else for all
    that it takes."""
    ports: Mapping[str, str] = field(default_factory=dict)
    """Inputs that come from another ``product.output``, if that was made."""
    part: str | None = None
    """The inner workflow that holds its node."""
    mem_gb: float | Callable[[Options], float] | None = None
    """With none, the node is too small to be a cluster's job."""
    beside: bool = False
    """In memory, it may run beside the step before it."""
    frees_python: bool = False
    """It spends its time in long kernels, so the code of the later steps is loaded beside it."""
    preload: str | None = None
    """``module.function`` that loads what the step, or saving its product, would load when first needed."""

    results: Sequence[Result] = ()
    """Its files, under their final names."""
    measures: Sequence[MeasureRow] = ()
    outputs: Sequence[str] = ()
    """The outputs of ``init_segment_wf`` that it gives, besides those of its results."""

    @property
    def needs(self) -> set[str]:
        return {path.partition(".")[0] for path in self.takes}

    @property
    def exposed(self) -> list[str]:
        return [*(row.port for row in self.results), *self.outputs]

    def load(self) -> Callable[..., Any]:
        return _function(self.function)


def _function(path: str) -> Callable[..., Any]:
    module, _, name = path.partition(".")
    return getattr(import_module(f"{__package__}.{module}"), name)


def run_steps(
    steps: Sequence[Step], options: Options, given: Mapping[str, Any], keep: Collection[str] = ()
) -> dict[str, Any]:
    """The products that have files or are to be kept, in the order of making, and all the ``warnings``."""
    products = {**given, "warnings": [*given.get("warnings", ())], "notes": []}
    settings = {step: step.settings(options) for step in steps}
    for together in _in_groups(steps):
        later = steps[steps.index(together[-1]) + 1 :]
        make = partial(_make, together, settings, products)
        if together[0].frees_python:
            side_by_side(make, partial(_preload, later))
        else:
            make()
        needed = {"warnings", "notes", *keep}.union(*(step.needs for step in later))
        spent = [name for name in products if name not in needed and not hasattr(products[name], "outputs")]
        for name in spent:
            del products[name]
    return products


def preload_opening(steps: Sequence[Step]) -> None:
    """Load what the steps need up to the first that frees Python, as can be done while a scan is read."""
    _preload(steps[: next((n for n, step in enumerate(steps, 1) if step.frees_python), 0)])


def _preload(steps: Sequence[Step]) -> None:
    for step in steps:
        step.load()
        if step.preload:
            _function(step.preload)()


def _in_groups(steps: Sequence[Step]) -> Iterator[list[Step]]:
    together: list[Step] = []
    for step in steps:
        if together and not (step.beside and all(_independent(step, other) for other in together)):
            yield together
            together = []
        together.append(step)
    if together:
        yield together


def _independent(step: Step, earlier: Step) -> bool:
    """The values of a step's measures reach later steps in its notes."""
    return step.needs.isdisjoint(earlier.gives) and not ("notes" in step.needs and earlier.measures)


def _make(steps: Sequence[Step], settings: Mapping[Step, dict[str, Any]], products: dict[str, Any]) -> None:
    calls = [
        partial(step.load(), *(_look_up(products, path) for path in step.takes), **settings[step])
        for step in steps
    ]
    for step, made in zip(steps, map_threads(call, calls), strict=True):
        for name, product in zip(step.gives, made if len(step.gives) > 1 else [made], strict=True):
            products.pop(name, None)
            products[name] = product
            products["warnings"] = [*products["warnings"], *getattr(product, "warnings", ())]
            if notes := getattr(product, "notes", None):
                products["notes"] = [*products["notes"], notes]


def _look_up(products: Mapping[str, Any], path: str) -> Any:
    name, *attributes = path.split(".")
    return reduce(
        lambda value, key: None if value is None else getattr(value, key), attributes, products.get(name)
    )
