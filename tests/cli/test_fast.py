import nibabel as nb
import numpy as np
import pytest

from nipype_tissue.cli.main import main
from tests.moved_head import moved_head
from tests.phantoms import dice


@pytest.fixture
def truth(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("FSLOUTPUTTYPE", raising=False)
    scan, maps = moved_head(tmp_path, stripped=True, step=2)
    nb.load(scan).to_filename("brain.nii.gz")
    return maps


def test_a_shell_scripts_line_gives_fasts_files(truth, tmp_path, capsys):
    command = "fast -S 1 -t 1 -n 3 -H 0.1 -I 4 -l 15.5 -O 10 -g -b -B -p -o out/s.1 brain"
    assert main(command.split()) == 0
    printed = capsys.readouterr()
    assert "pve_0 is CSF, pve_1 is GM, pve_2 is WM" in printed.out
    assert "(-l) has no effect" in printed.err and "(-O) has no effect" in printed.err
    each = [f"{kind}_{number}" for kind in ("seg", "pve", "prob") for number in range(3)]
    expected = {f"s.1_{name}.nii.gz" for name in ["seg", "pveseg", "mixeltype", "restore", "bias", *each]}
    assert {path.name for path in (tmp_path / "out").iterdir()} == expected
    assert dice(nb.load("out/s.1_pve_2.nii.gz").get_fdata() > 0.5, truth["wm"] > 0.5) > 0.85


def test_results_lie_beside_the_input_and_come_back_if_deleted(truth, tmp_path, monkeypatch):
    monkeypatch.setenv("FSLOUTPUTTYPE", "NIFTI")
    command = ["fast", "--class=2", "-Nb", "--nopve", "-w", "work", "brain.nii.gz"]
    assert main(command) == 0
    (tmp_path / "brain_bias.nii").unlink()
    assert main(command) == 0
    assert {path.name for path in tmp_path.glob("brain_*")} == {
        f"brain_{n}.nii" for n in ("seg", "mixeltype", "bias")
    }
    assert np.all(nb.load("brain_bias.nii").get_fdata() == 1)
    assert nb.load("brain_seg.nii").get_fdata().max() == 2


@pytest.mark.parametrize("flags", ["-l -1", "-a x.mat", "-s means.txt", "-S 2", "-n 11", "-t 4", "-H nan"])
def test_a_refusal_names_the_flag(truth, flags, tmp_path, capsys):
    assert main(["fast", *flags.split(), "brain"]) == 2
    error = capsys.readouterr().err
    assert flags.split()[0] in error and error.count("\n") == 1
    assert not list(tmp_path.glob("brain_*"))
