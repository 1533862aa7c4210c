import pytest

from nipype_tissue.io.files.names import declared_contrast, name_contrast

HINTS = {
    "T1w": "t1_mprage_sag, Ax_FSPGR_BRAVO, 3DT1, sT1W_3D_TFE, Ax_T1_FLAIR, t1_tse_tra, visit_t2_MP-RAGE",
    "T2w": "t2_tse_tra_512, Ax T2 FRFSE, T2W_TSE, 005_tse_ax, t2_space_sag, sub-PD_t2",
    "FLAIR": "FLAIR_x, t2_space_dark-fluid_sag, Sag_T2_FLAIR_CUBE, t2_spc_da-fl_sag, 3D_Brain_VIEW_FLAIR_SHC",
    "PDw": "pd_tse_tra, PDW_TSE, Ax_Proton_Density",
    None: "series, patient1, test2, ses-t2_scan, t10, t2star, t2_swi_tra, T1map, pd+t2_tse, updated, offset",
}


@pytest.mark.parametrize("contrast", HINTS)
def test_scanners_names_are_hints_and_declare_nothing(contrast):
    for name in HINTS[contrast].split(", "):
        path = f"t1/{name}.nii.gz"
        assert (name_contrast(path), declared_contrast(path)) == (contrast, None), name


def test_a_bids_suffix_overrules_any_hint():
    assert name_contrast("sub-01_acq-mprage_T2w.nii") == declared_contrast("a_T2w.nii") == "T2w"
