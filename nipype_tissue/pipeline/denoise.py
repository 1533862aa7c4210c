"""Non-local means inside the brain."""

from .._progress import step
from ..core.denoising import denoise
from ..core.volume import Volume, stack
from .brain import Brain


@step("Removing noise")
def denoise_brain(brain: Brain) -> Volume:
    """Each channel without its noise, as a stack."""
    channels = zip(brain.images.data, brain.noise, strict=True)
    return stack([brain.images.with_data(denoise(image, brain.mask, noise)) for image, noise in channels])
