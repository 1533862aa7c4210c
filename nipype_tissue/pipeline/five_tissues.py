"""The five-tissue-type image of MRtrix's anatomically constrained tractography (Smith et al. 2012)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._progress import step
from ..core.tissues import GM, WM
from ..core.volume import Array
from ..io.images.scans import Scan
from ..io.results.contents import image_file
from .abnormal import either


@dataclass(frozen=True, eq=False)
class FiveTissues:
    like: Scan
    maps: Array
    """(tissue, i, j, k): cortical GM, subcortical GM, WM, CSF and lesions."""

    def outputs(self) -> dict[str, Any]:
        return {"five_tt_file": image_file("5tt", self.maps, self.like)}


@step("Making the five-tissue-type image")
def find_five_tissues(
    fractions: Scan,
    mask: Array,
    deep_grey: Array,
    wm_lesions: Array | None,
    marked: Array | None,
    abnormal: Array | None = None,
) -> FiveTissues:
    """They sum to 1 in the brain mask and the two masks of lesions, and to 0 elsewhere, as MRtrix requires.

    ``deep_grey`` is a part of the GM's fraction, and ``wm_lesions`` a part of the WM's.
    """
    cortical, subcortical, white, fluid, lesion = maps = np.zeros((5, *mask.shape), np.float32)
    np.minimum(deep_grey, fractions.data[GM], out=subcortical)
    np.subtract(fractions.data[GM], subcortical, out=cortical)
    if wm_lesions is not None:
        np.minimum(wm_lesions, fractions.data[WM], out=lesion)
    np.subtract(fractions.data[WM], lesion, out=white)
    # With the CSF goes any further class of the method, such as vessels.
    np.maximum(1 - maps.sum(axis=0), 0, out=fluid)
    maps *= mask
    if (pathological := either(marked, abnormal)) is not None:
        maps[:, pathological] = np.eye(5)[4, :, None]
    return FiveTissues(fractions, np.clip(maps, 0, 1, out=maps))
