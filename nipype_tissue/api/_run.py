"""What the functions share: how they run, and how their results are kept and saved."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any, ClassVar

from .._progress import display, showing
from .._resources import available_cpus
from ..errors import InputError
from ..io._atomic import check_writable
from ..io._contents import ImageContent, replace_contents
from ..io._publishing import Saved, publish_results
from ..io._results import name_results
from ..io.names import PathName
from ..pipeline import computing


@dataclass(frozen=True)
class Running:
    """``threads`` of None takes the CPUs that the process may use."""

    threads: int | None
    progress: bool

    @contextmanager
    def __call__(self) -> Iterator[None]:
        threads = available_cpus() if self.threads is None else self.threads
        if not isinstance(threads, Integral) or threads < 1:
            raise InputError(f"threads is {threads!r}; give a whole number of 1 or more")
        with showing(self.progress), computing(threads):
            yield


def gather_warnings(products: Iterable[Any]) -> list[str]:
    """Each product's warnings, once each and in order. They are shown with the progress."""
    warnings = list(dict.fromkeys(text for product in products for text in getattr(product, "warnings", ())))
    for warning in warnings:
        display().say(f"warning: {warning}")
    return warnings


def gather_outputs(products: Iterable[Any]) -> dict[str, Any]:
    return {port: value for product in products if product for port, value in product.outputs().items()}


class Results:
    """A function's results, in memory until they are saved."""

    _command: ClassVar[str]
    _leftover_patterns: ClassVar[Sequence[str]] = ()

    def __init__(
        self, outputs: dict[str, Any], warnings: list[str], stem: str, inputs: Iterable[Any], running: Running
    ) -> None:
        self._outputs, self._stem, self._running = outputs, stem, running
        self._inputs = [path for path in map(Path, filter(None, inputs)) if path.is_absolute()]
        self.warnings = warnings
        """Doubts about the input or the result, as sentences."""

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self._stem}, warnings: {len(self.warnings)}>"

    @property
    def images(self) -> dict[str, Any]:
        """Every image that ``save`` writes, by its file's name after the stem, such as ``dseg``."""
        return {
            file.name[1:].removesuffix(".nii.gz"): file.source.to_nibabel()
            for file in name_results(self._command, self._outputs, "")
            if isinstance(file.source, ImageContent)
        }

    def save(
        self, out_dir: PathName, *, stem: str | None = None, metadata: Mapping[str, Any] | None = None
    ) -> Saved:
        """Write the files of the command into ``out_dir``, all or none. No input is ever replaced.

        Parameters
        ----------
        stem
            How the names start. By default as for the command; ``image`` if the scan came from no file.
        metadata
            Further entries for every sidecar.

        Returns
        -------
        Saved
            ``paths`` by result, all the ``files``, and ``warnings`` of an earlier run's files beside them.
        """
        out_dir, stem = Path(out_dir).expanduser().absolute(), stem or self._stem
        if Path(stem).name != stem:
            raise InputError(f"the stem {stem!r} holds a folder; give that as out_dir")
        check_writable(out_dir)
        with self._running(), self._files() as outputs:
            display().start("Writing the results")
            saved = publish_results(
                out_dir,
                name_results(self._command, outputs, stem),
                metadata=metadata or {},
                warnings=self.warnings,
                protected=self._inputs,
                stem=stem,
                leftover_patterns=self._leftover_patterns,
            )
            display().finish("Writing the results")
            gather_warnings([saved])
        return saved

    @contextmanager
    def _files(self) -> Iterator[dict[str, Any]]:
        yield self._outputs

    def _image(self, port: str) -> Any:
        return replace_contents(self._outputs.get(port), ImageContent.to_nibabel)
