"""What was promised stays, and nothing is promised by accident.

``public_surface.txt`` lists every public name, argument, trait, port and flag. Lines are only ever added.
"""

import argparse
import dataclasses
import inspect
import runpy
from importlib import import_module
from pathlib import Path

import pytest

from nipype_tissue import interfaces, workflows
from nipype_tissue.cli.main import build_parser
from nipype_tissue.methods import METHODS
from tests.example_files import write_example_files

ROOT = Path(__file__).parents[1]
PROMISED = set(Path(__file__).with_name("public_surface.txt").read_text().splitlines())
MODULES = (*runpy.run_path(ROOT / "docs/conf.py")["_PUBLIC_MODULES"], "interfaces", "interfaces.compat")


def exported(module):
    module = import_module(f"nipype_tissue.{module}".rstrip("."))
    return {name: getattr(module, name) for name in module.__all__}


def arguments(name, function):
    """An optional argument has two lines, so that it may become optional but never required."""
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        if argument.name != "self":
            where = "" if argument.kind >= argument.VAR_POSITIONAL else f" at {place}"
            yield f"{name}({argument.name}{where})"
            if argument.default is not argument.empty:
                yield f"{name}({argument.name}) optional"


def members(name, value):
    if inspect.isfunction(value):
        yield from arguments(name, value)
    elif dataclasses.is_dataclass(value):
        yield from arguments(name, value)
        for key, member in vars(value).items():
            if not key.startswith("_") and (inspect.isfunction(member) or isinstance(member, property)):
                yield f"{name}.{key}"
                yield from members(f"{name}.{key}", member)


def traits():
    """Those of the stand-ins are Nipype's, and have a test of their own."""
    for name in interfaces.__all__:
        stage = getattr(interfaces, name)
        for key, trait in stage.input_spec().traits(transient=None).items():
            yield f"interfaces.{name}.inputs.{key}"
            if not trait.mandatory:
                yield f"interfaces.{name}.inputs.{key} optional"
        yield from (f"interfaces.{name}.outputs.{key}" for key in stage.output_spec().traits(transient=None))


def ports(folder):
    needed = {
        "atlases": folder / "atlases",
        "out_dir": folder,
        "methods": ["auto"],
        "segment_wf": workflows.init_segment_wf(),
        "compare_wf": workflows.init_compare_wf(methods=["auto"], register=False),
        "noise": 3,
        "bias": 0,
    }
    for name in (name for name in workflows.__all__ if name.startswith("init_")):
        factory = getattr(workflows, name)
        required = [key for key, p in inspect.signature(factory).parameters.items() if p.default is p.empty]
        workflow = factory(**{key: needed[key] for key in required})
        for port in filter(None, map(workflow.get_node, ["inputnode", "outputnode"])):
            yield from (f"workflows.{name}:{port.name}.{key}" for key in port.inputs.copyable_trait_names())


def flags():
    (commands,) = (action.choices for action in build_parser()._actions if action.dest == "command")
    for command, parser in commands.items():
        for action in parser._actions:
            if not isinstance(action, argparse._HelpAction):
                names = action.option_strings or [action.dest.upper()]
                yield from (f"nipype-tissue {command} {name}" for name in names)
                yield from (f"nipype-tissue {command} {names[-1]} {one}" for one in action.choices or ())


@pytest.fixture(scope="module")
def surface(tmp_path_factory):
    folder = tmp_path_factory.mktemp("surface")
    write_example_files(folder)
    lines = {*traits(), *ports(folder), *flags(), *(f"methods.METHODS[{name}]" for name in METHODS)}
    for module in MODULES:
        for name, value in exported(module).items():
            lines |= {f"{module}.{name}", *members(f"{module}.{name}", value)}
    return lines


def test_all_that_was_promised_is_still_there(surface):
    assert not sorted(PROMISED - surface)


def test_a_new_public_name_is_a_deliberate_promise(surface):
    assert not (new := sorted(surface - PROMISED)), "\n".join(["Add to public_surface.txt, or hide:", *new])


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("core.phantoms", "simulate"),
        ("io.atlases", "read_atlas_folder"),
        ("io.bids", "find_scans"),
        ("io.images", "read_scan"),
        ("io.names", "output_stem"),
        ("io.tables", "read_table"),
        ("io.template", "read_template"),
        ("io.transforms", "read_transform"),
        ("workflows.compare", "init_compare_wf"),
        ("workflows.comparison", "compare_on_scan"),
        ("workflows.group", "summarise_study"),
        ("workflows.runner", "run_workflow"),
        ("workflows.study", "segment_study"),
    ],
)
def test_an_earlier_import_path_gives_the_same_function(module, name):
    function = getattr(import_module(f"nipype_tissue.{module}"), name)
    assert function is getattr(import_module(function.__module__), name)
