"""What the stand-ins share: checking options by name, and writing all of their files or none."""

import logging
import os
from collections.abc import Mapping
from copy import deepcopy
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, ClassVar, NamedTuple, NoReturn

from nipype.interfaces.base import TraitError, isdefined, traits

from ... import __version__
from ...core.volume import Array
from ...errors import InputError
from ...io.files.atomic import check_writable
from ...io.files.fingerprints import stamp
from ...io.images.scans import Scan, write_image
from ...io.results.publishing import publish
from .._base import Stage, StageOutputSpec
from ._arguments import parse_flags

LOG = logging.getLogger("nipype.interface")
NIFTI_EXTENSIONS = {"NIFTI": ".nii", "NIFTI_GZ": ".nii.gz"}


class Refusal(NamedTuple):
    """Why an option cannot be honoured. The values in ``allowed`` ask for nothing unusual."""

    reason: str
    allowed: tuple[Any, ...] = ()


class Scratch:
    """A temporary folder, in which results wait for their final names."""

    def __init__(self, folder: str) -> None:
        self._folder = folder
        self.results: dict[Path, Path] = {}
        self.warnings: list[str] = []

    def write(self, final: Path, data: Array, like: Scan) -> str:
        """Hold an image that is to be called ``final``."""
        self.results[final] = write_image(Path(self._folder, f"{len(self.results)}.nii"), data, like)
        return str(final)


class StandInOutputSpec(StageOutputSpec):
    # The files may lie outside the node's folder, where the cache does not look.
    stamps = traits.Dict(traits.Str, traits.Str, desc="size and times of each file, for run_workflow's cache")


class StandIn(Stage):
    """A stage with the traits of one of Nipype's command-line interfaces."""

    inputs: Any
    _refused: ClassVar[Mapping[str, Refusal]] = {}
    """Options that ask for a result that cannot be given."""
    _ignored: ClassVar[Mapping[str, Refusal]] = {}
    """Options that only tune the original's own algorithm. They get a warning."""

    def __init__(self, terminal_output: str | None = None, **inputs: Any) -> None:
        super().__init__(**inputs)
        #: Where Nipype would send the program's messages. No program runs, so there are none.
        self.terminal_output = terminal_output

    @property
    def version(self) -> str:
        """Names this package, since pipelines quote it in their methods."""
        return f"nipype-tissue {__version__}"

    def _compute(self, folder: Path, scratch: Scratch) -> dict[str, Any]:
        """Write through ``scratch``, and return the outputs by name."""
        raise NotImplementedError

    def _sources(self) -> list[str]:
        """The files that no result may replace."""
        raise NotImplementedError

    def _run(self, folder: Path) -> dict[str, Any]:
        self._check_options()
        with TemporaryDirectory(prefix="nipype-tissue-") as temporary:
            scratch = Scratch(temporary)
            scratch.warnings += self._idle_options()
            outputs = self._compute(folder, scratch)
            if scratch.results:
                publish(scratch.results, map(Path, self._sources()))
        warnings = list(dict.fromkeys(scratch.warnings))
        # A pipeline that was written for the original does not look at this output.
        for warning in warnings:
            LOG.warning("%s: %s", type(self).__name__, warning)
        return {
            **outputs,
            "warnings": warnings,
            "stamps": {str(file): stamp(file) for file in scratch.results},
        }

    def _check_options(self) -> None:
        no_program = Refusal("no program is run; set the named options", ("",))
        if problems := self._unusual({"args": no_program, **self._refused}):
            raise InputError(". ".join(self._problem(*problem) for problem in problems))

    def _idle_options(self) -> list[str]:
        idle = self._unusual(self._ignored)
        if self.inputs.environ.items() - self._own_environment().items():
            idle.append(("environ", "no program is run"))
        return [f"{self._option(name)} has no effect: {reason}" for name, reason in idle]

    def _unusual(self, options: Mapping[str, Refusal]) -> list[tuple[str, str]]:
        return [
            (name, refusal.reason)
            for name, refusal in options.items()
            if isdefined(value := getattr(self.inputs, name)) and value not in refusal.allowed
        ]

    def _own_environment(self) -> dict[str, str]:
        """What Nipype's class would put in ``environ`` by itself."""
        return {}

    def _refuse(self, name: str, reason: str) -> NoReturn:
        raise InputError(self._problem(name, reason))

    def _problem(self, name: str, reason: str) -> str:
        return f"{type(self).__name__} cannot honour {self._option(name)}: {reason}"

    def _option(self, name: str) -> str:
        flag = (self.inputs.trait(name).argstr or "").partition(" ")[0]
        value = sorted(self.inputs.environ) if name == "environ" else getattr(self.inputs, name)
        return f"{name}={value!r}" + (f" ({flag})" if flag.startswith("-") else "")

    def _output_path(self, name: str, path: Path) -> Path:
        """``path``, which the option ``name`` chose, once it is known that it can be written."""
        if not path.name.endswith(tuple(NIFTI_EXTENSIONS.values())):
            self._refuse(name, "only NIfTI is written; end the name in .nii or .nii.gz")
        check_writable(path.parent)
        return path


class FSLStandIn(StandIn):
    """Finds its ``output_type`` where Nipype's FSL classes do, and reads the flags in ``args``."""

    _output_type: ClassVar[str | None] = None
    _flag_aliases: ClassVar[Mapping[str, str]] = {}
    """The program's other names for the flags that Nipype uses."""

    def __init__(self, **inputs: Any) -> None:
        from nipype.interfaces.fsl import FSLCommand

        super().__init__(**inputs)
        if not isdefined(self.inputs.output_type):
            chosen = self._output_type or FSLCommand._output_type or os.environ.get("FSLOUTPUTTYPE")
            self.inputs.output_type = chosen or "NIFTI"

    @classmethod
    def set_default_output_type(cls, output_type: str) -> None:
        """For interfaces of this class that are made from now on."""
        cls._output_type = output_type

    def _run(self, folder: Path) -> dict[str, Any]:
        given, spelt_out = self.inputs, deepcopy(self.inputs)
        try:
            for name, value in parse_flags(given.args or "", given, self._flag_aliases):
                setattr(spelt_out, name, value)
        except (ValueError, OSError, TraitError) as error:
            self._refuse("args", str(error))
        spelt_out.args = ""
        self.inputs = spelt_out
        try:
            return super()._run(folder)
        finally:
            self.inputs = given

    def _own_environment(self) -> dict[str, str]:
        return {"FSLOUTPUTTYPE": self.inputs.output_type}

    def _extension(self) -> str:
        if self.inputs.output_type not in NIFTI_EXTENSIONS:
            self._refuse("output_type", f"choose {' or '.join(NIFTI_EXTENSIONS)}")
        return NIFTI_EXTENSIONS[self.inputs.output_type]
