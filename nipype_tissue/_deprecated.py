"""What earlier releases promised under another name. It all keeps working, and no new code uses it."""

import sys
import warnings
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED_MODULES = {
    "core.phantoms": "core.simulation.phantoms",
    "io.names": "io.files.names",
    "io.template": "io.atlases.template",
    "workflows.compare": "workflows.scoring",
    "workflows.comparison": "studies.method_comparison",
    "workflows.group": "studies.group",
    "workflows.runner": "execution.runner",
    "workflows.study": "studies.participant",
}


class _MovedModules:
    """Makes an earlier import path give the module that has taken its place."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        package, _dot, module = name.partition(".")
        if package != __package__ or module not in MOVED_MODULES:
            return None
        return ModuleSpec(name, self, loader_state=f"{package}.{MOVED_MODULES[module]}")  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__
        sys.modules[module.__name__] = import_module(module.__spec__.loader_state)


def keep_earlier_import_paths() -> None:
    sys.meta_path.append(_MovedModules())


def earlier_io_names(package: str) -> Callable[[str], Any]:
    """The ``__getattr__`` of a folder of ``io`` that was one module, and still gives its public names."""

    def get(name: str) -> Any:
        io = import_module(".io", __package__)
        if name in io.__all__ and getattr(io, name).__module__.startswith(package):
            return getattr(io, name)
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return get


def warn_of_nuclei() -> None:
    text = "maps of the grey nuclei are no longer used; give auto the head prior, which has them"
    warnings.warn(text, DeprecationWarning, stacklevel=4)


def thickness_values(inputs: Any) -> dict[str, float | str]:
    """MeasureHead's ``thickness`` and ``mean_thickness``, from before a measure brought its own row."""
    return {"mean_thickness": inputs.mean_thickness or "no cortex was found"} if inputs.thickness else {}
