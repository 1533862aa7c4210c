import nibabel as nb
import numpy as np
import pytest

from nipype_tissue.errors import InputError
from nipype_tissue.interfaces import SimulatePhantom
from tests.phantoms import phantom, save


def fraction_files(folder, scale=1):
    fractions = phantom(spacing=1).fractions.crop(np.s_[::-1, :, :])
    return [save(fractions.with_data(scale * m), folder / f"{n}.nii") for n, m in enumerate(fractions.data)]


def test_without_inputs_it_simulates_the_folded_brain(tmp_path):
    outputs = SimulatePhantom(shape=(48, 56, 44), contrast="T2w", bias=20, seed=3).run(cwd=tmp_path).outputs
    expected = phantom("T2w", bias=20, seed=3)
    parts = {"out": "image", "mask": "mask", "labels": "labels", "mixel": "mixels", "bias": "bias"}
    for output, part in parts.items():
        image = nb.load(getattr(outputs, f"{output}_file"))
        np.testing.assert_array_equal(image.dataobj, getattr(expected, part).data)
        np.testing.assert_allclose(image.affine, expected.image.affine, atol=1e-4)


def test_given_fractions_keep_their_file_s_grid(tmp_path):
    files = fraction_files(tmp_path)
    outputs = SimulatePhantom(fraction_files=files, means=[7, 0, 0], noise=0).run(cwd=tmp_path).outputs
    np.testing.assert_allclose(nb.load(outputs.out_file).get_fdata(), 7 * nb.load(files[0]).get_fdata(), 1e-6)


def test_the_truth_is_on_the_thick_grid(tmp_path):
    outputs = (
        SimulatePhantom(fraction_files=fraction_files(tmp_path), slice_thickness=4).run(cwd=tmp_path).outputs
    )
    for path in (outputs.out_file, outputs.labels_file, *outputs.fraction_files):
        assert (nb.load(path).shape, nb.load(path).header.get_zooms()) == ((48, 56, 11), (1, 1, 4))


def test_percentages_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"0\.nii runs from 0 to 100"):
        SimulatePhantom(fraction_files=fraction_files(tmp_path, 100)).run(cwd=tmp_path)
