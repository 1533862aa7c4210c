"""Images in memory, threads and wrong arguments, with no scan segmented."""

import errno
import os
import pickle
import subprocess
import sys

import nibabel as nb
import numpy as np
import pytest

import nipype_tissue
from nipype_tissue.api.inputs import locate
from nipype_tissue.data import template_path
from nipype_tissue.errors import InputError
from nipype_tissue.io import read_map
from nipype_tissue.io.files.atomic import atomic_path
from nipype_tissue.io.results.contents import Content
from nipype_tissue.io.results.publishing import publish
from tests.studies import contents


def image(seed, size=2.0):
    return nb.Nifti1Image(
        np.random.default_rng(seed).integers(0, 3, (6, 6, 6), np.int16), np.diag([size] * 3 + [1])
    )


@pytest.fixture
def fractions(tmp_path):
    """The quickest function that has a result to save."""
    for tissue in "GM", "WM", "CSF":
        third = nb.Nifti1Image(np.full((9, 9, 9), 1 / 3, np.float32), np.eye(4))
        third.to_filename(tmp_path / f"a_label-{tissue}_probseg.nii")
    return lambda like: nipype_tissue.fractions(tmp_path, like)


@pytest.mark.parametrize("kind", ["no file", "files of one name", "scores"])
def test_one_person_s_image_does_not_replace_another_s_results(fractions, tmp_path, kind):
    def result(person):
        if kind == "scores":
            return nipype_tissue.evaluate(image(person), image(9))
        if kind == "no file":
            return fractions(image(person))
        (tmp_path / str(person)).mkdir(exist_ok=True)
        image(person, 2 + person).to_filename(tmp_path / f"{person}/T1.nii")
        return fractions(nb.load(tmp_path / f"{person}/T1.nii"))

    out = tmp_path / "out"
    result(0).save(out)
    first = contents(out)
    pickle.loads(pickle.dumps(result(0))).save(out)
    with pytest.raises(InputError, match=r"another image of the same name.*stem="):
        result(1).save(out)
    assert contents(out) == first
    result(1).save(out, stem="sub-02")
    assert first.items() < contents(out).items()


@pytest.mark.parametrize("name", ["scan.nii.gz", "scan.mgz", None])
def test_an_image_is_what_get_fdata_gives_even_if_its_file_is_gone(tmp_path, name):
    held = image(0)
    if name:
        nb.save(held, tmp_path / name)
        held = nb.load(tmp_path / name)
    (edited := held.get_fdata())[0] = 7
    assert np.array_equal(read_map(locate(held, "image")).data.T, edited)
    if name:
        (tmp_path / name).unlink()
        assert np.array_equal(read_map(locate(held, "image")).data.T, edited)
        held.uncache()
        with pytest.raises(InputError, match="is gone"):
            read_map(locate(held, "image"))


def test_calls_from_two_threads_give_the_caller_its_blas_threads_back():
    """In a process of its own, which starts with two and in which no thread has set a limit."""
    script = """if True:
        import threading, numpy, threadpoolctl
        from nipype_tissue.pipeline import computing

        def show():
            print(max(library["num_threads"] for library in threadpoolctl.threadpool_info()))

        def other():
            with computing(1):
                entered.set()
                may_leave.wait()

        entered, may_leave, thread = threading.Event(), threading.Event(), threading.Thread(target=other)
        show()
        with computing(1):
            thread.start()
            entered.wait()
        show()
        may_leave.set()
        thread.join()
        show()
    """
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "2"}
    before, during, after = subprocess.check_output([sys.executable, "-c", script], env=environment).split()
    assert (during, after) == (b"1", before)


@pytest.mark.parametrize(
    "keywords",
    [
        {"output_spaces": True},
        {"output_spaces": 2},
        {"regions": "aparc"},
        {"thickness": [1]},
        {"region_atlas": True},
        {"atlases": True},
        {"contrast": True},
        {"priors": np.ones((3, 4, 4, 4))},
    ],
    ids=lambda keywords: next(iter(keywords)),
)
def test_an_argument_of_the_wrong_type_is_named(keywords):
    with pytest.raises(InputError, match=next(iter(keywords)).removeprefix("region_").rstrip("s")):
        nipype_tissue.segment(template_path("2mm_T1w"), **keywords)


def test_a_failed_write_names_the_file_that_was_meant(tmp_path):
    def fail(path):
        raise OSError(errno.EFBIG, "File too large")

    with pytest.raises(OSError, match=r"File too large.*a_dseg\.nii"):
        publish({tmp_path / "a_dseg.nii": Content("dseg.nii", fail)})
    with pytest.raises(OSError, match=r"File too large.*fit\.npz"), atomic_path(tmp_path / "fit.npz") as path:
        fail(path)
    assert contents(tmp_path) == {}
