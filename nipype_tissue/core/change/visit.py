"""What a comparison needs of a visit: its ordinary results, cut down to the skull."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from ..tissues import CSF
from ..volume import Array, Box, Grid, Volume, bounding_box

NUCLEI = (10, 11, 12, 13, 17, 18, 26, 49, 50, 51, 52, 53, 54, 58)
"""FreeSurfer's numbers of the structures of the deep GM."""

SKULL_MM = (4.0, 14.0)
"""How far from the brain the skull is looked for. What lies nearer can sink with a shrinking brain."""


@dataclass(frozen=True, eq=False)
class Visit:
    """Arrays on one grid."""

    affine: Array
    images: Mapping[str, Array]
    """The scans without their bias fields, by contrast."""
    fractions: Array
    """(tissue, i, j, k)"""
    lesions: Array | None = None
    ventricles: Array | None = None
    regions: Mapping[str, Array] = field(default_factory=dict)
    """A label image for each set of regions."""
    nuclei: Mapping[str, Collection[int]] = field(default_factory=dict)
    """Of a set, the regions that are compact enough to change as a whole."""
    cortex: Array | None = None
    """The voxels that have a cortical thickness."""
    left_out: Array | None = None
    """The voxels of a lesion mask, which have no fractions."""

    @property
    def grid(self) -> Grid:
        return Grid(self.fractions.shape[1:], self.affine)

    def volume(self, data: Array) -> Volume:
        return Volume(data, self.affine)

    def brain(self) -> Volume:
        """The fraction of GM and WM."""
        return self.volume(self.fractions[:CSF].sum(axis=0))


def skull_box(mask: Volume) -> Box:
    """The part of a scan that a comparison reads, from its brain mask."""
    whole = bounding_box(mask.data)
    margins = np.ceil((SKULL_MM[1] + 4) / mask.spacing).astype(int).tolist()
    return tuple(slice(max(part.start - n, 0), part.stop + n) for part, n in zip(whole, margins, strict=True))
