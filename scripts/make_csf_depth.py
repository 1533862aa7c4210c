"""Rebuild the template's map of how deep the CSF lies over each part of the brain.

Run from the repository's root: ``python scripts/make_csf_depth.py``.
"""

from pathlib import Path

import numpy as np
from scipy import ndimage

from nipype_tissue.core.numerics.filters import gaussian
from nipype_tissue.core.numerics.morphology import dilate, erode, fill_holes, largest_component
from nipype_tissue.core.volume import Array, Volume
from nipype_tissue.io.atlases.template import read_template_map
from nipype_tissue.io.images.scans import write_volume

OUT_FILE = Path(__file__).parents[1] / "nipype_tissue/data/icbm2009c/mni2009c_2mm_csf_depth.nii.gz"


def csf_depth() -> Volume:
    """Whole millimetres from the brain mask to the end of the fluid that is bright in T2w and dark in T1w."""
    mask = read_template_map("2mm_brain_mask")
    brain, spacing = mask.data > 0.5, mask.spacing
    grey = read_template_map("2mm_gm").data > 0.8
    t1w, t2w = (read_template_map(name).data for name in ("2mm_T1w", "2mm_T2w"))
    fluid = (t2w > 0.95 * np.median(t2w[grey])) & (t1w < 0.85 * np.median(t1w[grey]))
    fluid &= dilate(brain, 14, spacing)
    cranium = largest_component(brain | dilate(erode(brain | fluid, 2, spacing), 2, spacing))
    cranium = fill_holes(erode(dilate(np.pad(cranium, 8, "edge"), 8, spacing), 8, spacing))[8:-8, 8:-8, 8:-8]
    # Below the foramen magnum the fluid is the spine's.
    cranium &= brain | (mask.affine[2, 3] + mask.affine[2, 0] * np.arange(len(brain)) > -62)[:, None, None]

    def distance(inside: Array) -> Array:
        return ndimage.distance_transform_edt(~inside, spacing) - ndimage.distance_transform_edt(
            inside, spacing
        )

    # Taken on the brain's rim, and spread from there to both sides.
    rim = brain & ~erode(brain, 2, spacing)
    depth = (distance(brain) - distance(cranium)) * rim
    depth = gaussian(depth, 1.5) / np.maximum(gaussian(rim, 1.5), 1e-6)
    nearest = ndimage.distance_transform_edt(~rim, return_distances=False, return_indices=True)
    return mask.with_data(np.rint(depth[tuple(nearest)]).astype(np.uint8))


if __name__ == "__main__":
    write_volume(OUT_FILE, csf_depth())
