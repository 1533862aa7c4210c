import json

import pytest

from nipype_tissue.errors import InputError
from nipype_tissue.io.bids.sidecars import read_times
from nipype_tissue.io.files.names import series_stem


def test_times_are_inherited_inside_a_data_set_and_overruled_by_options(tmp_path):
    anat = tmp_path / "sub-01" / "anat"
    anat.mkdir(parents=True)
    files = {
        "MESE.json": {"RepetitionTimeExcitation": 3, "EchoTime": 1},
        "echo-2_MESE.json": {"EchoTime": 0.08},
        "echo-2_MEGRE.json": {"EchoTime": 2},
        "sub-01/anat/sub-01_echo-1_MESE.json": {"EchoTime": 0.02},
    }
    for name, entries in files.items():
        (tmp_path / name).write_text(json.dumps(entries))
    images = [anat / f"sub-01_echo-{n}_MESE.nii.gz" for n in (1, 2)]
    with pytest.raises(InputError, match=r"echo-2_MESE.* no sidecar with EchoTime.* --te"):
        read_times(images, "TE")

    (tmp_path / "dataset_description.json").write_text("{}")
    assert read_times(images, "TE") == [0.02, 0.08]
    assert read_times(images, "TR") == [3, 3]
    assert read_times(images, "TR", [2500]) == [2.5, 2.5]
    with pytest.raises(InputError, match="--te has 3 times for 2 images"):
        read_times(images, "TE", [1, 2, 3])


@pytest.mark.parametrize("text", ['{"EchoTime": "short"}', '{"EchoTime": [0.01, 0.02]}', "[]", "{"])
def test_a_faulty_sidecar_is_refused(tmp_path, text):
    (tmp_path / "scan.json").write_text(text)
    with pytest.raises(InputError, match=r"scan\."):
        read_times([tmp_path / "scan.nii"], "TE")


@pytest.mark.parametrize(
    ("names", "stem"),
    [
        ("sub-01_ses-a_echo-1_MESE.nii sub-01_ses-a_echo-2_MESE.nii", "sub-01_ses-a"),
        ("sub-01_T1w.nii sub-01_PDw.nii.gz sub-01_T2w.nii", "sub-01"),
        ("anna_te10.nii anna_te80.nii", "anna"),
        ("short.nii long.nii", "short"),
    ],
)
def test_a_series_is_named_by_what_its_files_share(names, stem):
    assert series_stem(names.split()) == stem
