"""What cannot be used gets one line that names the file, the cause and the remedy."""

import gzip
import subprocess
import sys

import nibabel as nb
import numpy as np
import pytest

from nipype_tissue.errors import InputError
from nipype_tissue.io import read_scan
from nipype_tissue.io.files.atomic import check_writable
from nipype_tissue.io.images.scans import check_image, check_scan

NOISE = np.random.default_rng(0).random((24, 24, 24), np.float32)


def nifti(data=NOISE, **fields):
    image = nb.Nifti1Image(data, np.diag([8.0, 8, 8, 1]))
    content = image.to_bytes()
    header = nb.Nifti1Header(content[:348])
    for name, value in fields.items():
        header[name] = value
    return header.binaryblock + content[348:]


def flip_a_bit(content):
    return content[:-20] + bytes([content[-20] ^ 1]) + content[-19:]


PARCELS = np.kron(np.random.default_rng(0).integers(2, 200, (8, 8, 8)).clip(60), np.ones((8, 8, 8)))
CASES = {
    "empty.nii": (b"", "is empty"),
    "text.nii.gz": (b"<html>404</html>" * 50, "not a readable image"),
    "lfs.nii.gz": (b"version https://git-lfs.github.com/spec/v1\noid sha256:0\n", "git lfs pull"),
    "annex.nii.gz": (b"/annex/objects/MD5E-s1--0.nii.gz\n", "datalad get"),
    "IM0001": (bytes(128) + b"DICM" + bytes(500), "dcm2niix"),
    "cut.nii": (nifti()[:-1], "truncated"),
    "cut.nii.gz": (gzip.compress(nifti())[:9000], "truncated"),
    "no_trailer.nii.gz": (gzip.compress(nifti())[:-4], "truncated"),
    "cut_header.nii.gz": (gzip.compress(nifti())[:30], "truncated"),
    "flipped.nii.gz": (flip_a_bit(gzip.compress(nifti())), "damaged"),
    "cut.mgz": (gzip.compress(nb.MGHImage(NOISE, np.eye(4)).to_bytes())[:9000], "truncated"),
    "bold.nii": (nifti(np.stack([NOISE] * 3, -1)), "4-D series"),
    "rgb.nii": (nifti(np.zeros((4, 4, 4), [(c, "u1") for c in "RGB"])), "RGB"),
    "complex.nii": (nifti(NOISE * 1j), "magnitude"),
    "slice.nii": (nifti(NOISE[:, :1]), "single slice"),
    "flat.nii": (nifti(NOISE[0]), "single slice"),
    "constant.nii": (nifti(NOISE * 0 + 7), "same value"),
    "nan.nii": (nifti(NOISE * np.nan), "same value"),
    "dseg.nii": (nifti(np.rint(NOISE * 3)), "label image"),
    "parcels.nii": (nifti(PARCELS), "label image"),
    "huge.nii": (nifti(dim=[3, 3000, 3000, 3000, 1, 1, 1, 1]), "above the limit"),
    "negative.nii": (nifti(dim=[3, 24, -24, 24, 1, 1, 1, 1]), "damaged"),
    "no_type.nii": (nifti(datatype=77), "damaged"),
}


def assert_refused(path, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read_scan(path)
    assert str(caught.value).startswith(str(path))
    assert "\n" not in str(caught.value) and "; " in str(caught.value)


@pytest.mark.parametrize("name", CASES)
def test_bad_content(tmp_path, name):
    content, cause = CASES[name]
    (tmp_path / name).write_bytes(content)
    assert_refused(tmp_path / name, cause)


def test_bad_paths(tmp_path):
    assert_refused(tmp_path / "absent.nii", "does not exist")
    assert_refused(tmp_path / ("x" * 300), "cannot be read")
    assert_refused(tmp_path, "is a folder")
    (tmp_path / "link.nii").symlink_to("absent.nii")
    assert_refused(tmp_path / "link.nii", "datalad get")
    (tmp_path / "IM0001").write_bytes(CASES["IM0001"][0])
    assert_refused(tmp_path, "folder of DICOM.*dcm2niix")
    nb.Nifti1Pair(NOISE, np.eye(4)).to_filename(tmp_path / "pair.hdr")
    (tmp_path / "pair.img").unlink()
    assert_refused(tmp_path / "pair.hdr", "pair.img.*missing")


def test_folders_that_cannot_be_written_to(tmp_path):
    check_writable(tmp_path / "new" / "deeper")
    assert not any(tmp_path.iterdir())
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot be a folder"):
        check_writable(tmp_path / "file" / "out")


@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS")
def test_false_promises_are_refused_under_a_memory_cap(tmp_path):
    (tmp_path / "over.nii.gz").write_bytes(gzip.compress(CASES["huge.nii"][0]))
    (tmp_path / "under.nii.gz").write_bytes(gzip.compress(nifti(dim=[3, 1024, 1024, 1024, 1, 1, 1, 1])))
    nb.Nifti1Pair(NOISE, np.eye(4)).to_filename(tmp_path / "pair.hdr")
    (tmp_path / "pair.hdr").write_bytes(nifti(dim=[3, 1024, 1024, 1024, 1, 1, 1, 1], magic=b"ni1")[:348])
    script = """
import resource, sys
from nipype_tissue.io import read_scan
resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
for path in sys.argv[1:]:
    try:
        read_scan(path)
    except ValueError as error:
        print(error)
"""
    paths = [tmp_path / name for name in ("over.nii.gz", "under.nii.gz", "pair.hdr")]
    done = subprocess.run([sys.executable, "-c", script, *paths], capture_output=True, text=True, check=True)
    over, under, pair = done.stdout.splitlines()
    assert "above the limit" in over and "truncated" in under and "truncated" in pair


def test_a_head_that_its_header_makes_too_wide_is_refused_unread(tmp_path):
    for name, voxel in ("wide.nii", 58.0), ("widest.nii", 25.0):
        nb.Nifti1Image(NOISE, np.diag([voxel, 8, 8, 1])).to_filename(tmp_path / name)
    assert_refused(tmp_path / "wide.nii", "1392 mm wide.*limit of 600 mm")
    assert read_scan(tmp_path / "widest.nii").spacing.max() == 25


def test_a_scan_must_fit_the_memory_of_the_process_that_works_on_it(tmp_path, monkeypatch):
    path = tmp_path / "zeros.nii.gz"
    nb.Nifti1Image(np.zeros((256,) * 3, np.uint8), np.eye(4)).to_filename(path)
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "200")
    check_image(path)
    check_scan(path, runs_here=False)
    with pytest.raises(InputError, match=r"zeros.nii.gz has 256 x 256 x 256 voxels.*limit of 0.2 GB"):
        check_scan(path)
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "100")
    assert_refused(path, "limit of 0.1 GB")


@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS")
def test_a_small_file_of_many_zeros_gets_status_2_under_ulimit(tmp_path):
    header = nifti(np.zeros((2, 2, 2), np.uint8), dim=[3, 1000, 1000, 1000, 1, 1, 1, 1], sform_code=0)[:352]
    header = header[:80] + np.full(3, 0.25, np.float32).tobytes() + header[92:]
    (path := tmp_path / "zeros.nii.gz").write_bytes(
        gzip.compress(header) + gzip.compress(bytes(10**6)) * 1000
    )
    command = [sys.executable, "-m", "nipype_tissue", "segment", path, "-o", tmp_path / "out"]
    limited = ["sh", "-c", 'ulimit -v 4000000 && exec "$@"', "sh", *command]
    done = subprocess.run(limited, capture_output=True, text=True)
    assert done.returncode == 2
    assert str(path) in done.stderr and "limit of 3.8 GB" in done.stderr
