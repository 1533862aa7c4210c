"""Skull stripping by EM and mathematical morphology, with no template (Dugas-Phocion et al. 2004)."""

import numpy as np

from ...methods import Method
from ..numerics.filters import gaussian
from ..numerics.morphology import dilate, erode, fill_holes, largest_component
from ..registration import resample
from ..segmentation import fit_tissues, initialise
from ..volume import Array, Volume, to_world
from .sampling import to_working_size

_PRIMARY_EM = Method(
    name="primary", summary="", prose="", citations=(), bias=True, sampling_mm=4.0, iterations=10
)
_ROUNDS = 4
_FEWEST_VOXELS = 1000
_CRANIUM_MM = 105.0
_SCALP_AND_SKULL_MM = 22.0
_EROSIONS_MM = (3.0, 4.0, 5.0, 6.0, 8.0, 10.0, 12.0, 15.0)
_CLOSING_MM = 8.0
_LARGEST_LEAK = 0.001


def morphological_mask(image: Volume, contrast: str | None = None) -> Volume:
    """The brain and the CSF around it in an upright head, on ``image``'s grid; empty if there is none.

    A Gaussian mixture is fitted deep in the head. The voxels that it takes for brain are eroded
    until they part from the scalp, and the largest piece is grown back and closed. The mixture is
    then fitted to that piece, and all is done again.
    """
    small = to_working_size(image)
    spacing = small.spacing
    head = _head(small)
    brain = deep = _deep_in_cranium(small, head)
    skin = ~erode(head, 5.0, spacing)
    for _ in range(_ROUNDS):
        if np.count_nonzero(small.data[brain]) < _FEWEST_VOXELS:
            return image.with_data(np.zeros(image.grid.shape, bool))
        tissue, fluid = _classify(small, dilate(brain, 4.0, spacing), deep, contrast)
        brain = _detach(tissue & head, skin, deep, spacing)
        brain = _close(brain | (dilate(brain, 3.0, spacing) & fluid), _CLOSING_MM, spacing)
    # A low threshold on the blurred mask adds the millimetre of CSF that covers the cortex.
    return image.with_data(
        resample(small.with_data(gaussian(brain, 1.0)), image.grid, extend=True).data > 0.2
    )


def _detach(tissue: Array, skin: Array, deep: Array, spacing: Array) -> Array:
    """The largest piece after the smallest opening that frees it from the skin and leaves it whole."""
    solid = np.pad(fill_holes(tissue), 1)
    best = None
    for radius in _EROSIONS_MM:
        core = largest_component(erode(solid, radius, spacing))
        piece = dilate(core, radius + 1.5, spacing)[1:-1, 1:-1, 1:-1] & tissue
        if best is not None and (piece & deep).sum() < 0.93 * (tissue & deep).sum():
            break
        best = piece
        if (piece & skin).sum() <= _LARGEST_LEAK * piece.sum():
            break
    assert best is not None
    return dilate(best, 2.0, spacing) & tissue


def _head(image: Volume) -> Array:
    data = image.data
    lit = data > 0.25 * data[data > data.mean() / 2].mean()
    return largest_component(_close(lit, _CLOSING_MM, image.spacing))


def _close(mask: Array, radius: float, spacing: Array) -> Array:
    """Closed and filled, with room to do so beyond the field of view."""
    room = int(radius / spacing.min()) + 1
    closed = erode(fill_holes(dilate(np.pad(mask, room), radius, spacing)), radius, spacing)
    return np.ascontiguousarray(closed[room:-room, room:-room, room:-room])


def _deep_in_cranium(image: Volume, head: Array) -> Array:
    """What lies well under the scalp and above the face, and so is nearly all brain."""
    deep = erode(head, _SCALP_AND_SKULL_MM, image.spacing)
    if deep.any():
        heights = to_world(image.affine, np.argwhere(deep))[:, 2]
        deep[deep] = heights > heights.max() - (_CRANIUM_MM - _SCALP_AND_SKULL_MM)
    return deep


def _classify(image: Volume, region: Array, deep: Array, contrast: str | None) -> tuple[Array, Array]:
    """The voxels anywhere that could be GM or WM, and bright CSF, by a mixture fitted in ``region``."""
    stack = image.with_data(np.minimum(image.data, np.percentile(image.data[region], 99.5))[None])
    guess = initialise(stack, region, flatten=True)
    estimate = fit_tissues(
        stack, region, guess, _PRIMARY_EM, noise=[0.02 * float(stack.data[0][region].mean())]
    )
    values = image.data / estimate.fields[0].over_grid()
    dark, middle, bright = np.sort(estimate.fit.means[:, 0])
    low, usual, high = np.percentile(values[deep], [2, 50, 98])
    # CSF is the rarest tissue, so it makes the longer tail.
    dark_csf = contrast in ("T1w", "FLAIR") if contrast else usual - low > high - usual
    if dark_csf:
        return (values > (dark + middle) / 2) & (values < bright + 0.4 * middle), np.zeros_like(region)
    # The darkest class can be bone, so the range of the tissues is read deep in the head.
    top = max(1.15 * usual, (usual + high) / 2 + 0.1 * usual)
    return (values > min(0.95 * low, 0.8 * usual)) & (values < top), values >= top
