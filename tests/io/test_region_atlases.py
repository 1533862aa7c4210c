"""A user's atlas and its table, as TemplateFlow, FreeSurfer, FSL and CAT12 keep them."""

import nibabel as nb
import numpy as np
import pytest

from nipype_tissue.core.morphometry import regions as fit
from nipype_tissue.errors import InputError
from nipype_tissue.io.atlases import regions
from nipype_tissue.io.atlases.regions import atlas_name, atlas_table, check_atlas_names, read_region_atlas

MNI = "MNI152NLin2009cAsym"
NAMES = {1: "Left_front", 2: "Right_front", 3: "Back"}
TSV = "index\tname\n1\tLeft_front\n2\tRight_front\n3\tBack\n"
FROM_ZERO = "index\tname\n0\tLeft_front\n1\tRight_front\n2\tBack\n"
LUT = "#No. Name\n\n0 Unknown 0 0 0 0\n1  Left_front 255 0 16 0\n2\tRight_front 1 2 3 0\n3 Back 4 5 6 0\n"
CAT = "ROIid;ROIabbr;ROIname;ROIcolor\n1;lF;Left_front;255 0 16\n2;rF;Right_front;1 2 3\n3;B;Back;4 5 6\n"


def fsl(kind, first):
    labels = "".join(
        f'<label index="{n}" x="1">{name}</label>' for n, name in enumerate(NAMES.values(), first)
    )
    images = "<imagefile>/HO/HO-prob-2mm</imagefile><summaryimagefile>/HO/HO-thr25-2mm</summaryimagefile>"
    return (
        f"<atlas><header><type>{kind}</type><images>{images}</images></header><data>{labels}</data></atlas>"
    )


def labels():
    return np.pad(np.repeat([1, 2, 3], 2)[:, None, None] * np.ones((6, 4, 4), np.uint8), 1).astype(np.uint8)


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Write an atlas in the middle of the brain, and these files around it."""

    monkeypatch.setattr(fit, "atlas_fit", lambda *maps: fit.Fit(0, 0))
    monkeypatch.setattr(regions, "read_structures", lambda: {3: None, 42: None})

    def read(name, files, data=None):
        (tmp_path / "HO").mkdir(exist_ok=True)
        image = tmp_path / "HO" / name
        nb.save(nb.Nifti1Image(labels() if data is None else data, np.diag([2, 2, 2, 1])), image)
        for file, text in files.items():
            (image.parent / file).write_text(text)
        return read_region_atlas(image, atlas_table(image))

    return read


@pytest.mark.parametrize(
    ("image", "files", "colour"),
    [
        (
            f"tpl-{MNI}_res-02_atlas-S_scale-100_desc-th25_dseg.nii.gz",
            {
                f"tpl-{MNI}_atlas-S_scale-100_dseg.tsv": TSV,
                f"tpl-{MNI}_atlas-S_scale-200_dseg.tsv": FROM_ZERO,
                f"tpl-{MNI}_dseg.tsv": FROM_ZERO,
            },
            None,
        ),
        ("atlas-S_res-2_dseg.nii", {"../atlas-S_dseg.tsv": TSV}, None),
        ("mine.nii.gz", {"mine.txt": LUT}, "#ff0010"),
        ("mine_1mm.nii.gz", {"mine_LUT.txt": LUT}, "#ff0010"),
        ("aparc+aseg.nii.gz", {"FreeSurferColorLUT.txt": LUT}, "#ff0010"),
        (
            "mine.nii",
            {"mine.lut": "1 1.0 0 0.0627 Left_front\n2 0 0 0 Right_front\n3 0 0 0 Back\n"},
            "#ff0010",
        ),
        ("AAL.nii", {"AAL.nii.txt": "1 Left_front 2001\n2 Right_front 2002\n3 Back 2101\n"}, None),
        ("HO-thr50-2mm.nii.gz", {"../HO-Cortical.xml": fsl("Probabalistic", 0), "../other.xml": "<"}, None),
        ("HO-thr25-2mm.nii.gz", {"../HO-Cortical.xml": fsl("Label", 1)}, None),
        ("lpba40.nii", {"lpba40.csv": CAT, "lpba40.txt": "An atlas of 40 people."}, "#ff0010"),
    ],
)
def test_the_table_is_found_and_read(read, image, files, colour):
    atlas = read(image, files)
    assert NAMES.items() <= atlas.names.items() and atlas.colours.get(1) == colour
    assert atlas.warnings == []


@pytest.mark.parametrize(
    "files",
    [{}, {"atlas-S_desc-200_dseg.tsv": TSV, "atlas-S.txt": LUT}, {"atlas-S_desc-100_dseg.txt": "Notes"}],
)
def test_no_table_gets_a_warning_and_another_atlas_s_is_not_taken(read, files):
    atlas = read("atlas-S_desc-100_dseg.nii", files)
    assert atlas.names == {} and "no table was found" in atlas.warnings[0]


@pytest.mark.parametrize("files", [{"HO-thr25-2mm.tsv": FROM_ZERO}, {"../HO.xml": fsl("Label", 0)}])
def test_a_table_that_counts_from_0_is_refused(read, files):
    with pytest.raises(InputError, match=r"index 0 to 'Left_front'.*add 1 to each index"):
        read("HO-thr25-2mm.nii", files)


def test_one_that_may_do_so_gets_a_warning(read):
    atlas = read("mine.nii", {"mine.tsv": FROM_ZERO}, labels() % 3)
    assert "its neighbour's name" in atlas.warnings[0]


def test_a_short_row_is_refused_only_where_it_has_shifted(read):
    table = "index\tname\tcolor\n1\tLeft_front\n2\tRight_front\t#000000\n3\tBack\n"
    assert read("mine.nii", {"mine.tsv": table}).names == NAMES
    with pytest.raises(InputError, match="line 4, has 2 cells"):
        read("mine.nii", {"mine.tsv": table.replace("Back", "#ff0000")})


@pytest.mark.parametrize(
    ("files", "full", "background"),
    [
        ({"HO-prob-2mm.tsv": TSV}, 1, False),
        ({"HO-prob-2mm.tsv": FROM_ZERO}, 1, False),
        ({"HO-prob-2mm.tsv": TSV + "0\tBackground\n"}, 1, True),
        ({"HO-prob-2mm.tsv": TSV.replace("index\tname", "Component\tDifumo_names")}, 0.004, False),
        ({"../HO.xml": fsl("Probabilistic", 0)}, 100, False),
    ],
)
def test_a_probabilistic_atlas_is_taken_by_its_likeliest_region(read, files, full, background):
    truth = labels()
    maps = [np.select([truth == n, truth > 0], [0.6, 0.2], 0.02) for n in NAMES]
    data = full * np.stack([1 - sum(maps)] * background + maps, axis=-1).astype(np.float32)
    atlas = read("HO-prob-2mm.nii.gz", files, data)
    assert np.array_equal(atlas.labels.data.T, truth)
    assert NAMES.items() <= atlas.names.items() and atlas.warnings == []


@pytest.mark.parametrize(
    ("stem", "other"),
    [
        ("tpl-MNI152NLin6Asym_atlas-S_dseg", "MNI152NLin6Asym"),
        ("Schaefer2018_100Parcels_order_FSLMNI152_1mm", "FSLMNI152"),
        ("aal_colin27", "colin27"),
        (f"tpl-MNI152NLin6Asym_space-{MNI}_atlas-S_dseg", None),
        (f"mine_{MNI}", None),
        ("atlas-SUIT_space-MNI_dseg", None),
    ],
)
def test_a_name_that_states_another_template_gets_a_warning(read, stem, other):
    warnings = read(f"{stem}.nii", {f"{stem}.tsv": TSV}).warnings
    assert [f"is in {other} space" in warning for warning in warnings] == [True] * bool(other)


def test_scales_have_names_of_their_own_and_two_atlases_may_not_share_one():
    scales = [f"tpl-{MNI}_res-01_atlas-Schaefer_seg-7n_scale-{n}_dseg.nii.gz" for n in (100, 200)]
    assert list(map(atlas_name, scales)) == ["Schaefer7nScale100", "Schaefer7nScale200"]
    check_atlas_names(scales)
    with pytest.raises(InputError, match="would both be named Mine"):
        check_atlas_names(["a/mine.nii", "b/Mine.nii.gz"])
