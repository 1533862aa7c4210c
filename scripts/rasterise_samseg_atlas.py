"""Turn the mesh of SAMSEG's atlas into voxels, as the input of ``make_head_atlas.py``.

It needs an environment of its own: ``pip install samseg==0.4a0 "numpy<2"``.
Run: ``python scripts/rasterise_samseg_atlas.py OUT.npz``.
"""

import sys
from pathlib import Path

import nibabel as nb
import numpy as np
import samseg
from samseg import gems


def main(out_file: str) -> None:
    (folder,) = (Path(samseg.__file__).parent / "atlas").glob("20Subjects_*")
    template = nb.load(folder / "template.nii.gz")
    meshes = gems.KvlMeshCollection()
    meshes.read(str(folder / "atlas_level2.txt.gz"))
    priors = meshes.reference_mesh.rasterize(list(template.shape), -1)
    rows = [line.split() for line in (folder / "compressionLookupTable.txt").read_text().splitlines()]
    numbers = [int(row[0]) for row in sorted(rows, key=lambda row: int(row[1]))]
    np.savez(
        out_file,
        priors=np.moveaxis(priors >> 8, -1, 0).astype(np.uint8),
        numbers=numbers,
        affine=template.affine,
    )


if __name__ == "__main__":
    main(sys.argv[1])
