"""The plan names its code and its ports in text, so these check what an import and a type checker cannot."""

import inspect
import weakref
from dataclasses import dataclass, fields

import numpy as np
import pytest
from nipype.interfaces.base import isdefined

import nipype_tissue
from nipype_tissue.cli.main import build_parser
from nipype_tissue.data import template_path
from nipype_tissue.io.atlases.template import read_template, shared_template
from nipype_tissue.methods import METHODS
from nipype_tissue.options import OPTIONS, Options
from nipype_tissue.pipeline.plan import PLAN, choose_steps
from nipype_tissue.pipeline.steps import Step, run_steps
from nipype_tissue.workflows import init_segment_wf
from tests.example_files import write_example_files

GIVEN = {"channels", "head", "atlases", "region_atlas", "warnings", "notes"}
EVERYTHING = {"regions": True, "five_tt": True, "thickness": True, "output_spaces": "MNI152NLin2009cAsym"}
EVERYTHING |= {"fill_lesions": True, "lesion_mask": "auto"}


def test_each_step_takes_what_is_made_before_it_and_fits_its_function():
    made = set(GIVEN)
    for step in PLAN:
        assert step.needs | {path.split(".")[0] for path in step.ports.values()} <= made, step.name
        inspect.signature(step.load()).bind(*step.takes, **step.settings(Options()))
        made.update(step.gives)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_gets_its_priors_from_one_step(method):
    assert sum("priors" in step.gives for step in choose_steps(Options(method=METHODS[method]), GIVEN)) == 1


def test_every_mandatory_input_and_every_output_of_the_whole_graph_is_connected(tmp_path):
    write_example_files(tmp_path)
    workflow = init_segment_wf(atlases=tmp_path / "atlases", **EVERYTHING)
    graph = workflow._create_flat_graph()
    for node in graph:
        fed = {field for *_, links in graph.in_edges(node, data="connect") for _, field in links}
        needed = node.inputs.traits(mandatory=True)
        if node.name == "outputnode":
            needed = node.inputs.copyable_trait_names()
        assert not [name for name in needed if name not in fed and not isdefined(getattr(node.inputs, name))]


def test_only_the_steps_between_what_is_given_and_what_is_wanted_are_chosen():
    given = ["head", "template", "anatomy", "abnormal", "tissues"]
    steps = choose_steps(Options(**EVERYTHING), given, ["thickness"])
    assert [step.name for step in steps] == ["mark_abnormal", "warp", "regions", "thickness"]


def test_a_run_leaves_the_template_that_its_steps_share_as_it_was():
    read_template().t1w.data[:] = 0  # A caller's copy is its own.
    nipype_tissue.segment(template_path("2mm_T1w"), method="gpv-hmrf-ap", threads=2)
    for field in fields(shared := shared_template()):
        assert np.array_equal(getattr(shared, field.name).data, getattr(read_template(), field.name).data)


def test_a_product_without_files_is_let_go_after_its_last_use(monkeypatch):
    @dataclass
    class Large:
        warnings = ("a doubt",)

    functions = {"make": Large, "use": weakref.ref, "look": lambda reference: reference() is None}
    monkeypatch.setattr(Step, "load", lambda step: functions[step.function])
    steps = [
        Step("make", "make", takes=(), gives=("large",)),
        Step("use", "use", takes=("large",), gives=("reference",)),
        Step("look", "look", takes=("reference",), gives=("gone",)),
    ]
    products = run_steps(steps, Options(), {}, keep=["gone"])
    assert products["gone"] and products["warnings"] == ["a doubt"]


@pytest.mark.parametrize("name", OPTIONS)
def test_an_option_is_a_flag_and_a_documented_keyword_with_one_default(name):
    default = OPTIONS[name].default
    for arguments in ["segment", "a.nii", "-o", "out"], ["bids", "raw", "out", "participant"]:
        assert getattr(build_parser().parse_args(arguments), name) == default
    for function in nipype_tissue.segment, init_segment_wf:
        assert inspect.signature(function).parameters[name].default == default
        assert f"\n{name}\n    " in function.__doc__


def test_a_misspelt_option_is_refused():
    with pytest.raises(TypeError, match="thicknes'"):
        init_segment_wf(thicknes=True)
