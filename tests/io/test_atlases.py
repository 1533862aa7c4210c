"""The atlas folder and its dseg.tsv."""

import numpy as np
import pytest

from nipype_tissue.errors import InputError
from nipype_tissue.io import read_atlas_folder, read_labels, read_scan
from nipype_tissue.io.images.maps import StoredVoxels
from nipype_tissue.io.tables.labels import read_label_names, read_label_tissues
from tests.phantoms import phantom, save


def add(folder, name, parts=("T1w", "dseg", "mask"), values=(0, 1, 2, 3), extension=".nii"):
    made = phantom(shape=(24, 28, 22))
    labels = made.labels.with_data(np.array(values, np.int16)[made.labels.data])
    for part in parts:
        save({"T1w": made.image, "dseg": labels}.get(part, made.mask), folder / f"{name}_{part}{extension}")
    return made


def test_files_are_paired_and_others_ignored(tmp_path):
    add(tmp_path, "sub-01_ses-2", extension=".nii.gz")
    add(tmp_path, "b", ["T1w", "dseg"], extension=".NII")
    add(tmp_path, "c", ["T1w", "desc-brain_mask"])
    for other in "README", "b_T1w.json", "._b_T1w.nii", "b_T2w.nii":
        (tmp_path / other).write_text("x")
    atlases = read_atlas_folder(tmp_path, "tissues").atlases
    found = [(atlas.name, bool(atlas.labels), bool(atlas.mask)) for atlas in atlases]
    assert found == [("b", True, False), ("c", False, True), ("sub-01_ses-2", True, True)]


def test_every_problem_is_listed_at_once(tmp_path):
    made = add(tmp_path, "good")
    add(tmp_path, "alone", ["T1w"])
    add(tmp_path, "orphan", ["dseg"])
    add(tmp_path, "twice")
    add(tmp_path, "twice", ["T1w"], extension=".nii.gz")
    add(tmp_path, "sparse", values=(0, 1, 2, 2035))
    add(tmp_path, "swapped", values=(0, 2, 3, 1))
    add(tmp_path, "empty", values=(0, 0, 0, 0))
    save(made.mask.with_data(made.mask.data & False), tmp_path / "empty_mask.nii")
    add(tmp_path, "cropped")
    save(made.labels.crop((slice(2, None),) * 3), tmp_path / "cropped_dseg.nii")
    add(tmp_path, "broken")
    (tmp_path / "broken_T1w.nii").write_bytes((tmp_path / "good_T1w.nii").read_bytes()[:5000])
    save(made.image, tmp_path / "broken_dseg.nii")
    with pytest.raises(InputError, match="has 11 problems") as caught:
        (tmp_path / "good_mask.nii").unlink()
        (tmp_path / "good_mask.nii").symlink_to("gone.nii")
        read_atlas_folder(tmp_path, "tissues")
    lines = str(caught.value).splitlines()[1:]
    for name, cause in [
        ("alone_T1w", "has no"),
        ("orphan_dseg", "add the scan"),
        ("twice_T1w", "two versions"),
        ("sparse_dseg", "(2035)"),
        ("swapped_dseg", "not ordered"),
        ("empty_dseg", "empty"),
        ("empty_mask", "empty"),
        ("cropped_dseg", "grid"),
        ("broken_T1w", ""),
        ("broken_dseg", "not a label image"),
        ("good_mask", "link"),
    ]:
        assert sum(name in line and cause in line for line in lines) == 1, name


def test_what_a_folder_needs_depends_on_its_purpose(tmp_path):
    for folder in tmp_path, tmp_path / "missing":
        with pytest.raises(InputError, match=r"no atlas|cannot be read"):
            read_atlas_folder(folder)
    add(tmp_path, "a", ["T1w", "mask"])
    assert read_atlas_folder(tmp_path, "mask") == read_atlas_folder(tmp_path, "mask")
    with pytest.raises(InputError, match="no atlas has labels"):
        read_atlas_folder(tmp_path, "labels")
    add(tmp_path, "a", ["dseg"], values=(0, 2035, 41, 4))
    assert read_atlas_folder(tmp_path, "labels").names == {4: "", 41: "", 2035: ""}
    (tmp_path / "dseg.tsv").write_text("index\ttissue\n2035\tGM\n41\tWM\n")
    with pytest.raises(InputError, match=r"dseg.tsv lacks \(4\)"):
        read_atlas_folder(tmp_path, "tissues")
    (tmp_path / "dseg.tsv").write_text("index\ttissue\n2035\tGM\n41\tWM\n4\tn/a\n")
    assert read_atlas_folder(tmp_path, "tissues").tissues == {2035: 1, 41: 2, 4: 0}


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("index\tname\ttissue\r\n7\ta\tCSF\r\n8\tb\tgm\r\n9\tc\tWhite matter\r\n\t\t\r\n", "utf-16"),
        ("Index;Name;Tissue\n7,0;a;3\n8,0;b;1\n9,0;c;2\n", "utf-8-sig"),
        ("index tissue\n7 CSF\n8 GM\n9 WM\n", "utf-8"),
        ("index\tname\tmapping\n7\ta\t3\n8\tb\t9\n9\tc\t2\n", "utf-8"),
        ("index\tname\n7\tCerebrospinal Fluid\n8\tGray Matter\n9\tWM\n", "utf-8"),
    ],
)
def test_ways_to_name_the_tissues(tmp_path, text, encoding):
    (tmp_path / "dseg.tsv").write_bytes(text.encode(encoding))
    assert read_label_tissues(tmp_path / "dseg.tsv") == {7: 3, 8: 1, 9: 2}


@pytest.mark.parametrize(
    ("text", "causes"),
    [
        ("index\ttissue\n1\tGM\n2\tWN\n3\tfluid\n", ["'WN'", "'fluid'"]),
        ("index\ttissue\n1\tGM\n1\tWM\nx\tCSF\n", ["two different rows", "'x'"]),
        ("index\tname\n1\thippocampus\n", ["add a column tissue"]),
        ("index\ttissue\n1\tn/a\n", ["no label to a tissue"]),
        ("index\ttissue\n", ["no rows"]),
    ],
)
def test_a_bad_table_has_a_line_for_each_problem(tmp_path, text, causes):
    (tmp_path / "dseg.tsv").write_text(text)
    with pytest.raises(InputError) as caught:
        read_label_tissues(tmp_path / "dseg.tsv")
    assert all(cause in line for cause, line in zip(causes, str(caught.value).splitlines(), strict=True))


def test_names_need_no_tissue(tmp_path):
    (tmp_path / "dseg.tsv").write_text("index\tname\n17\tLeft hippocampus\n18\t\n")
    assert read_label_names(tmp_path / "dseg.tsv") == {17: "Left hippocampus"}


def test_a_stored_box_is_that_of_the_whole_image(tmp_path):
    made = add(tmp_path, "a")
    scan, box = read_scan(tmp_path / "a_T1w.nii"), np.s_[3:9, 10:20, 5:]
    stored = StoredVoxels(tmp_path / "a_dseg.nii", scan)
    np.testing.assert_array_equal(stored[box], read_labels(tmp_path / "a_dseg.nii").data[box])
    with pytest.raises(InputError, match="grid"):
        StoredVoxels(save(made.labels.crop(box), tmp_path / "part.nii"), scan)
