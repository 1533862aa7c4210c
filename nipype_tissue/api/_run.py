"""What the functions share: how they run, and how their results are kept and saved."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar

from .._progress import display, showing
from .._resources import available_cpus
from ..errors import InputError
from ..io.files.atomic import check_writable
from ..io.files.names import PathName, sidecar_path
from ..io.images.formats import HeldImage
from ..io.images.series import Series
from ..io.results.contents import Content, ImageContent, content_bytes, picklable, replace_contents
from ..io.results.publishing import NamedFile, Saved, publish_results
from ..io.results.table import name_results
from ..io.tables.text import read_json
from ..pipeline import computing
from ..pipeline.plan import results_of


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
    """Each product's warnings, in order."""
    return show_warnings(text for product in products for text in getattr(product, "warnings", ()))


def show_warnings(texts: Iterable[str]) -> list[str]:
    """Once each, with the progress."""
    warnings = list(dict.fromkeys(texts))
    for warning in warnings:
        display().say(f"warning: {warning}")
    return warnings


def gather_outputs(products: Iterable[Any]) -> dict[str, Any]:
    """A later product's output takes the place of an earlier one's."""
    return {
        port: value for one in products if hasattr(one, "outputs") for port, value in one.outputs().items()
    }


class Results:
    """A function's results, in memory until they are saved."""

    _command: ClassVar[str]
    _leftover_patterns: ClassVar[Sequence[str]] = ()

    def __init__(
        self, outputs: dict[str, Any], warnings: list[str], stem: str, inputs: Iterable[Any], running: Running
    ) -> None:
        self._outputs, self._stem, self._running = outputs, stem, running
        inputs = list(filter(None, inputs))
        self._inputs = [path for path in map(Path, inputs) if path.is_absolute()]
        unnamed = [one for one in inputs if isinstance(one, HeldImage) and one.name in stem.split("_")]
        self._from_memory = any(isinstance(one, HeldImage) for one in inputs)
        self._checksum = "".join(f"{image.checksum():08x}" for image in unnamed)
        self.warnings = warnings
        """Doubts about the input or the result, as sentences."""

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self._stem}, warnings: {len(self.warnings)}>"

    def _repr_html_(self) -> str:
        from ..reports.notebook import render_summary

        title = f"{type(self).__name__} of {self._stem}"
        return render_summary(title, self._figures(), self.warnings, self._picture())

    def __getstate__(self) -> dict[str, Any]:
        """The report is drawn now, and the files that only a workflow needs are left behind."""
        ports = {row.port for row in results_of(self._command)}
        with computing(1):
            outputs = {
                port: replace_contents(value, picklable if port in ports else lambda content: None)
                for port, value in self._outputs.items()
            }
        made = {name for name in vars(self) if isinstance(getattr(type(self), name, None), cached_property)}
        return {name: value for name, value in vars(self).items() if name not in made} | {"_outputs": outputs}

    @property
    def images(self) -> dict[str, Any]:
        """Every image that ``save`` writes, by its file's name after the stem, such as ``dseg``."""
        return {
            file.name[1:].removesuffix(".nii.gz"): file.source.to_nibabel()
            for file in name_results(results_of(self._command), self._outputs, "")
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
            Under that default, an image in memory never replaces the results of another.
        metadata
            Further entries for every sidecar.

        Returns
        -------
        Saved
            ``paths`` by result, all the ``files``, and ``warnings`` of an earlier run's files beside them.
        """
        if not isinstance(out_dir, str | PathLike):
            raise InputError(f"out_dir is {out_dir!r}; give the path of a folder")
        out_dir, named, stem = Path(out_dir).expanduser().absolute(), bool(stem), str(stem or self._stem)
        if Path(stem).name != stem:
            raise InputError(f"the stem {stem!r} holds a folder; give that as out_dir")
        check_writable(out_dir)
        with self._running(), self._files() as outputs:
            files = list(name_results(results_of(self._command), outputs, stem))
            source = {} if named or not self._checksum else {"SourceChecksum": self._checksum}
            for file in files if self._from_memory and not named else ():
                if (path := out_dir / file.name).exists() and _of_another_image(path, file, source):
                    raise InputError(
                        f"{path} is a result of another image of the same name; name this one, as in "
                        f"save(..., stem='sub-02'), or give stem={stem!r} to replace those results"
                    )
            display().start("Writing the results")
            saved = publish_results(
                out_dir,
                files,
                metadata={**source, **(metadata or {})},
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

    def _figures(self) -> dict[str, float | None]:
        """What a notebook shows."""
        return {}

    def _picture(self) -> bytes | None:
        return None

    def _image(self, port: str) -> Any:
        return replace_contents(self._outputs.get(port), ImageContent.to_nibabel)


def _of_another_image(path: Path, file: NamedFile, source: Mapping[str, str]) -> bool:
    """Whether the result that has this path was made from other voxels than ``file``.

    Images that come from no file have a checksum in their sidecars. Others are told apart by their grids.
    """
    with suppress(InputError, AttributeError):
        if source and file.sidecar is not None:
            return not source.items() <= read_json(sidecar_path(path)).items()
        if isinstance(file.source, ImageContent):
            return not Series(path).geometry.grid.matches(file.source.geometry.grid)
        if source and file.key == "scores" and isinstance(file.source, Content):
            return content_bytes(file.source) != path.read_bytes()
    return False
