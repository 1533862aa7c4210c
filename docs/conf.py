"""Sphinx settings, and the reference pages that are generated from the code."""

import inspect
import re
from importlib import import_module
from pathlib import Path
from typing import Any

import nipype_tissue
from nipype_tissue import interfaces
from nipype_tissue.cli.main import build_parser
from nipype_tissue.interfaces import compat
from nipype_tissue.methods import METHODS

project = "nipype-tissue"
release = nipype_tissue.__version__
copyright = "the nipype-tissue developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "_generated", "figures"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
napoleon_custom_sections = [("Inputs", "params_style"), ("Outputs", "params_style")]
html_theme_options = {"page_width": "1150px", "font_family": "system-ui, sans-serif", "font_size": "16px"}
html_static_path = ["_static"]
html_use_index = False

_PUBLIC_MODULES = (
    "api",
    "workflows",
    "methods",
    "errors",
    "io",
    "data",
    "core",
    "core.registration",
    "core.stripping",
    "core.denoising",
    "core.segmentation",
    "core.partial_volume",
    "core.fusion",
    "core.metrics",
    "core.phantoms",
    "core.relaxometry",
)


def _cell(text: object) -> str:
    return re.sub(r"([|*_<\[$])", r"\\\1", " ".join(str(text).split()))


def _traits(kind: str, spec: Any) -> str:
    rows = [f"| {kind} | default | meaning |", "|---|---|---|"]
    for name, trait in sorted(spec().traits(transient=None).items(), key=lambda item: not item[1].mandatory):
        default = "required" if trait.mandatory else f"`{trait.default!r}`" if trait.usedefault else ""
        rows.append(f"| `{name}` | {default} | {_cell(trait.desc or '')} |")
    return "\n".join(rows)


def _interfaces() -> str:
    parts = []
    for module in interfaces, compat:
        for name in sorted(module.__all__):
            stage = getattr(module, name)
            about = re.split(r"\n\w+\n-{3,}\n", inspect.getdoc(stage) or "")[0]
            parts += [f"## {name}", f"From `{module.__name__}`. {re.sub(r':[a-z]+:`', '`', about)}"]
            if module is interfaces:
                parts += [_traits("input", stage.input_spec), _traits("output", stage.output_spec)]
    return "\n\n".join(parts)


def _commands() -> str:
    (choices,) = (action.choices for action in build_parser()._actions if action.dest == "command")
    return "\n\n".join(f"## {name}\n\n```text\n{parser.format_help()}```" for name, parser in choices.items())


def _methods() -> str:
    columns = ("initialisation", "model", "spatial", "atlas", "solver")
    rows = [["method", "use", *columns], ["---"] * (len(columns) + 2)]
    rows += [[f"`{m.name}`", _cell(m.summary), *(m.parameters[c] for c in columns)] for m in METHODS.values()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _python() -> str:
    parts = []
    for name in (f"nipype_tissue.{module}" for module in _PUBLIC_MODULES):
        members = ", ".join(import_module(name).__all__)
        members += "\n   :inherited-members:" * name.endswith(".api")  # Each result's ``save``.
        parts.append(f"## {name}\n\n```{{eval-rst}}\n.. automodule:: {name}\n   :members: {members}\n```")
    return "\n\n".join(parts)


def _generate(_app: Any) -> None:
    folder = Path(__file__).parent / "_generated"
    folder.mkdir(exist_ok=True)
    for make in _interfaces, _commands, _methods, _python:
        (folder / f"{make.__name__[1:]}.md").write_text(make() + "\n", encoding="utf-8")


def _shorten_arrays(*event: Any) -> tuple[str | None, ...]:
    """The alias for any array is spelled out in full otherwise. The last two values are the signature."""
    return tuple(
        text and re.sub(r"~numpy\.ndarray\[.*?Any\]\]", "~numpy.ndarray", text) for text in event[-2:]
    )


def setup(app: Any) -> None:
    app.connect("builder-inited", _generate)
    app.connect("autodoc-process-signature", _shorten_arrays)
