"""What all three stand-ins promise."""

import pytest
from nipype.interfaces import ants, fsl

from nipype_tissue.errors import InputError
from nipype_tissue.interfaces import compat

PAIRS = [(compat.FAST, fsl.FAST), (compat.BET, fsl.BET), (compat.Atropos, ants.Atropos)]
# Each of these is shown to take effect by a test beside this one.
HONOURED = {
    "FAST": "in_files out_basename number_classes output_biasfield output_biascorrected img_type segments "
    "no_pve no_bias use_priors hyper verbose probability_maps output_type",
    "BET": "in_file out_file outline mask no_output frac vertical_gradient robust remove_eyes "
    "reduce_bias padding functional output_type",
    "Atropos": "intensity_images mask_image initialization kmeans_init_centers prior_image prior_weighting "
    "number_of_tissue_classes prior_probability_threshold mrf_smoothing_factor icm_use_synchronous_update "
    "maximum_number_of_icm_terations n_iterations convergence_threshold use_random_seed num_threads "
    "use_mixture_model_proportions out_classified_image_name save_posteriors output_posteriors_name_template",
}
FILE = __file__
KMEANS = {
    "intensity_images": FILE,
    "mask_image": FILE,
    "initialization": "KMeans",
    "number_of_tissue_classes": 3,
}
REQUIRED = {"FAST": {"in_files": FILE}, "BET": {"in_file": FILE}, "Atropos": KMEANS}
IGNORED = {
    "FAST": {
        "bias_iters": 20,
        "bias_lowpass": 15,
        "init_seg_smooth": 0.05,
        "init_transform": FILE,
        "segment_iters": 3,
        "mixel_smooth": 0.0,
        "iters_afterbias": 10,
    },
    "BET": {"radius": 80, "center": [1, 2, 3]},
    "Atropos": {},
}
EVERYWHERE = {"args": "-x"}
REFUSED = {
    "FAST": {"other_priors": [FILE] * 3, "manual_seg": FILE},
    "BET": {
        **dict.fromkeys(["skull", "threshold", "mesh", "surfaces"], True),
        "t2_guided": FILE,
    },
    "Atropos": {
        "dimension": 2,
        "likelihood_model": "HistogramParzenWindows",
        "mrf_radius": [2, 2, 2],
        "posterior_formulation": "Plato",
    },
}
BAD_VALUES = [
    ("FAST", "output_type", "NIFTI_PAIR"),
    ("FAST", "args", "-l"),
    ("FAST", "args", "-n 11"),
    ("FAST", "args", "-l 'open"),
    ("BET", "args", "-f low"),
    ("BET", "frac", 1.5),
    ("BET", "vertical_gradient", float("nan")),
    ("BET", "out_file", "brain.mgz"),
    ("Atropos", "prior_weighting", 0.5),
    ("Atropos", "initialization", "PriorLabelImage"),
    ("Atropos", "kmeans_init_centers", [1, 2]),
    ("Atropos", "number_of_tissue_classes", 0),
    ("Atropos", "out_classified_image_name", "labels.nrrd"),
]


def names(spec):
    return set(spec().copyable_trait_names())


@pytest.mark.parametrize(("ours", "theirs"), PAIRS)
def test_traits_are_nipypes(ours, theirs):
    assert names(ours.input_spec) == names(theirs.input_spec) | {"num_threads", "algorithm_version"}
    assert names(ours.output_spec) - {"class_names"} == names(theirs.output_spec) | {"warnings", "stamps"}
    ours, theirs = ours().inputs, theirs().inputs
    for name in set(theirs.copyable_trait_names()) - {"environ"}:
        assert getattr(ours, name) == getattr(theirs, name)
        for key in "mandatory", "requires", "xor", "copyfile":
            assert getattr(ours.trait(name), key) == getattr(theirs.trait(name), key)


@pytest.mark.parametrize(("ours", "theirs"), PAIRS)
def test_each_of_nipypes_options_is_honoured_ignored_or_refused(ours, theirs):
    kind = ours.__name__
    assert names(theirs.input_spec) == {
        *HONOURED[kind].split(),
        *IGNORED[kind],
        *REFUSED[kind],
        *EVERYWHERE,
        "environ",
    }


@pytest.mark.parametrize("kind", IGNORED)
def test_each_option_with_no_effect_gets_a_warning(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(getattr(compat, kind), "_compute", lambda *_: {})
    options = {**IGNORED[kind], "environ": {"A": "secret"}}
    warnings = getattr(compat, kind)(**REQUIRED[kind], **options).run(cwd=tmp_path).outputs.warnings
    assert sorted(warning.partition("=")[0] for warning in warnings) == sorted(options)
    assert all("has no effect" in warning and "secret" not in warning for warning in warnings)


@pytest.mark.parametrize(
    ("kind", "args", "expected"),
    [
        (
            "FAST",
            "-l 3 --class=2 -N --nopve",
            {"bias_lowpass": 3, "number_classes": 2, "no_bias": True, "no_pve": True},
        ),
        (
            "BET",
            "-g -0.2 -c 1 2 3 -f 1 -m",
            {"vertical_gradient": -0.2, "center": [1, 2, 3], "frac": 1, "mask": True},
        ),
    ],
)
def test_flags_in_args_set_their_options_for_that_run(kind, args, expected, tmp_path, monkeypatch):
    seen = {}
    monkeypatch.setattr(
        getattr(compat, kind), "_compute", lambda self, *_: seen.update(self.inputs.get()) or {}
    )
    interface = getattr(compat, kind)(**REQUIRED[kind], args=args)
    before = interface.inputs.get_hashval()
    interface.run(cwd=tmp_path)
    assert {name: seen[name] for name in expected} == expected
    assert interface.inputs.get_hashval() == before


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [(kind, *option) for kind in REFUSED for option in {**REFUSED[kind], **EVERYWHERE}.items()] + BAD_VALUES,
)
def test_a_refusal_names_the_option(kind, name, value, tmp_path):
    needs = {"mrf_smoothing_factor": 0.1} if name == "mrf_radius" else {}
    with pytest.raises(InputError, match=f"{kind} cannot honour {name}="):
        getattr(compat, kind)(**{**REQUIRED[kind], **needs, name: value}).run(cwd=tmp_path)
    assert not list(tmp_path.iterdir())


def test_the_output_type_comes_from_where_nipypes_does(monkeypatch):
    monkeypatch.setenv("FSLOUTPUTTYPE", "NIFTI_GZ")
    assert compat.BET(terminal_output="file").inputs.output_type == "NIFTI_GZ"
    monkeypatch.setattr(fsl.FSLCommand, "_output_type", "NIFTI")
    assert compat.BET().inputs.output_type == "NIFTI"
