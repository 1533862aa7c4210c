"""The papers' methods through the interfaces and workflows."""

import json
from pathlib import Path

import numpy as np
import pytest

from nipype_tissue.core.registration import Transform, resample
from nipype_tissue.core.tissues import TISSUES
from nipype_tissue.core.volume import Volume
from nipype_tissue.errors import InputError
from nipype_tissue.interfaces import AffinePriors
from nipype_tissue.io.atlases.template import read_template_map
from nipype_tissue.io.images.scans import read_map
from nipype_tissue.io.results.fits import read_fit
from nipype_tissue.io.transforms.itk import write_transform
from nipype_tissue.methods import METHODS, get_method
from nipype_tissue.reports import _citations as citations
from nipype_tissue.workflows import init_segment_wf, init_tissue_wf, run_workflow
from tests.phantoms import phantom, save


def test_pve_vessels_writes_its_maps_and_its_record(tmp_path):
    t2, density = phantom("T2w"), phantom("PDw", seed=1)
    workflow = init_tissue_wf(method="pve-vessels", parameters={"outliers": True})
    inputs = workflow.inputs.inputnode
    inputs.in_files = [save(t2.image, tmp_path / "T2w.nii"), save(density.image, tmp_path / "PDw.nii")]
    inputs.mask_file, inputs.contrasts = save(t2.mask, tmp_path / "mask.nii"), ["T2w"]
    inputs.prior_files = [
        save(t2.image.with_data(0.1 + 0.7 * share), tmp_path / f"{tissue}.nii")
        for tissue, share in zip(TISSUES, t2.fractions.data, strict=True)
    ]
    outputs = run_workflow(workflow, work_dir=tmp_path / "work", progress=False).outputs
    maps, record = outputs["partial_volume"], json.loads(Path(outputs["classify"]["model_file"]).read_text())
    assert set(maps["extra_files"]) == {"vessel", "outlier"}
    total = sum(read_map(path).data for path in [*maps["fraction_files"], *maps["extra_files"].values()])
    np.testing.assert_allclose(total, read_map(inputs.mask_file).data, atol=1e-3)
    assert list(record["histogram"]["classes"]) == [*TISSUES, "CSF/GM", "vessel", "outlier"]
    assert record["means"]["CSF"] == pytest.approx([1000, 920], rel=0.02)

    cut = tmp_path / "cut.npz"
    cut.write_bytes(Path(outputs["classify"]["fit_file"]).read_bytes()[:5000])
    with pytest.raises(InputError, match="not a whole tissue fit"):
        read_fit(cut)


def test_affine_priors_leave_out_the_warp(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    template, like = read_template_map("2mm_wm"), read_map(save(phantom().image, tmp_path / "like.nii"))
    affine = np.diag([1.1, 1.05, 1.1, 1])
    affine[:3, 3] = 2, -18, 10
    field = Volume(np.full((3, *like.grid.shape), 5, np.float32), like.affine)
    files = write_transform(tmp_path / "template", Transform(like.grid, template.grid, affine, field))
    priors = AffinePriors(transforms=list(map(str, files)), prior_files=[str(like.path)]).run().outputs
    expected = resample(template, like.grid, Transform(like.grid, template.grid, affine))
    np.testing.assert_allclose(read_map(priors.prior_files[1]).data, expected.data, atol=1e-3)
    assert expected.data.max() > 0.9


@pytest.mark.parametrize(
    ("method", "with_priors", "source"),
    [
        ("gpv-hmrf-ap", False, "strip_wf"),
        ("pve-vessels", False, "affine_priors"),
        ("pve-vessels", True, "inputnode"),
    ],
)
def test_where_the_priors_come_from(method, with_priors, source):
    edges = init_segment_wf(method=method, with_priors=with_priors)._graph.edges(data="connect")
    assert [a.name for a, _, links in edges for _, to in links if to == "initialise.prior_files"] == [source]


def test_options_that_a_method_would_ignore_are_refused():
    with pytest.raises(InputError, match="would not use the given priors"):
        init_segment_wf(method="fgmm", with_priors=True)
    with pytest.raises(InputError, match="no outlier class"):
        get_method("ghmrf", outliers=True)


def test_every_method_cites_known_papers():
    known = json.loads(Path(citations.__file__).with_name("bibliography.json").read_text(encoding="utf-8"))
    assert {key for method in METHODS.values() for key in method.citations} <= known.keys()
