"""Rebuild the shipped maps of the thalamus, pallidum and putamen.

Each is the convex hull of model-labelled outline points, read off axial slices of the right
hemisphere of the ICBM 2009c T1w and mirrored. They are rough regions, not a parcellation.
"""

import numpy as np
from scipy import ndimage
from scipy.spatial import Delaunay

from nipype_tissue.core.volume import Volume
from nipype_tissue.data import template_path
from nipype_tissue.io.images.scans import write_volume

# z: the (x, y) points of that slice, in MNI millimetres. Earlier nuclei win where hulls overlap.
OUTLINES = {
    "thalamus": {
        -2: [(2, -6), (8, -6), (16, -20), (16, -27), (3, -22)],
        0: [(1, -4), (7, -2), (13, -9), (21, -22), (22, -31), (12, -34), (2, -24)],
        6: [(1, -4), (7, 0), (14, -6), (23, -22), (24, -30), (17, -34), (8, -32), (1, -20)],
        12: [(3, -3), (11, -1), (17, -8), (23, -20), (23, -28), (15, -31), (8, -28), (2, -14)],
        17: [(7, -8), (13, -6), (19, -14), (20, -24), (16, -27), (9, -20)],
    },
    "pallidum": {
        -6: [(11, 3), (18, 3), (26, -6), (26, -12), (18, -7)],
        -2: [(11, 6), (15, 9), (22, 3), (27, -7), (27, -15), (20, -10), (13, -1)],
        3: [(16, 4), (19, 5), (25, -6), (26, -15), (20, -7)],
        6: [(20, 1), (25, -10), (22, -6)],
    },
    "putamen": {
        -8: [(15, 9), (19, 19), (26, 12), (32, -4), (32, -14), (26, 2)],
        0: [(17, 10), (23, 20), (29, 12), (33, -4), (32, -20), (28, -14)],
        6: [(20, 10), (24, 18), (30, 9), (33, -6), (30, -19), (25, -8), (20, 3)],
        12: [(24, 6), (26, 10), (30, 0), (30, -13), (25, -3)],
        15: [(26, 2), (28, -6)],
    },
}
CORNER, SHAPE = (-40, -42, -16), (81, 69, 39)


def main() -> None:
    affine = np.eye(4)
    affine[:3, 3] = CORNER
    points = np.moveaxis(np.indices(SHAPE), 0, -1) + CORNER
    points[..., 0] = np.abs(points[..., 0])
    taken = np.zeros(SHAPE, bool)
    for name, slices in OUTLINES.items():
        hull = Delaunay([(x, y, z) for z, outline in slices.items() for x, y in outline])
        inside = (hull.find_simplex(points, tol=1e-6) >= 0) & ~taken
        taken |= inside
        soft = ndimage.gaussian_filter(inside.astype(np.float32), 0.6).round(2)
        write_volume(template_path("2mm_T1w").with_name(f"mni2009c_1mm_{name}.nii.gz"), Volume(soft, affine))


if __name__ == "__main__":
    main()
