"""How well a scan and the template agree under an affine."""

import numpy as np

from ..numerics.filters import gaussian
from ..registration import Transform, resample
from ..volume import Array, Volume, bounding_box


def agreement(
    image: Volume, candidates: dict[str, Volume], brain: Volume, affine: Transform, lesion: Volume | None
) -> dict[str, float]:
    """The correlation of the image's detail with each candidate's, over the template's brain in view."""
    box = tuple(slice(part.start, part.stop, 2) for part in bounding_box(brain.data > 0.5, margin=4))
    grid, back = brain.grid.crop(box), affine.inverse()
    weights = brain.data[box] * resample(image.with_data(np.ones_like(image.data)), grid, back).data
    if lesion is not None:
        weights *= 1 - resample(lesion, grid, back).data
    support = gaussian(weights, 2.0) + np.float32(1e-3)

    def detail(volume: Volume, transform: Transform | None) -> Array:
        data = resample(volume.with_data(gaussian(volume.data, 0.8)), grid, transform, extend=True).data
        local = gaussian(data * weights, 2.0) / support
        change = np.clip(data, 0.5 * local, 1.5 * local) / (local + np.float32(1e-30)) - 1
        change = np.sqrt(weights) * (change - (weights * change).sum() / max(weights.sum(), 1))
        return change.ravel() / max(np.linalg.norm(change), 1e-12)

    ours = detail(image, back)
    return {name: float(ours @ detail(candidate, None)) for name, candidate in candidates.items()}
