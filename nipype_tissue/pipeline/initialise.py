"""A first guess at the tissues."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from .._progress import step
from ..core.numerics.threads import side_by_side
from ..core.segmentation import Priors, initialise
from ..core.segmentation.initialisation import priors_fit
from ..core.volume import Array, Volume
from .brain import Brain


@dataclass(frozen=True, eq=False)
class FirstGuess:
    labels: Array
    priors: Priors | None
    """Those that were given, if they fit this scan."""
    warnings: list[str]


@step("Initialising the tissues")
def initialise_tissues(
    brain: Brain,
    denoised: Volume | None,
    priors: Priors | None,
    contrasts: Sequence[str],
    *,
    strategy: str,
    flatten: bool,
) -> FirstGuess:
    """Cluster the intensities, and name the clusters by the priors or the contrasts."""
    images, mask = denoised or brain.images, brain.mask
    guess = partial(initialise, images, mask, strategy=strategy, contrasts=contrasts, flatten=flatten)
    # Priors nearly always fit, so they are tried while they are tested.
    labels, fitting = side_by_side(
        partial(guess, priors=priors), lambda: not priors or priors_fit(images, mask, priors)
    )
    if fitting:
        return FirstGuess(labels, priors, [])
    doubt = "the tissue priors do not fit this scan, so they were left out; check the result by eye"
    return FirstGuess(guess(), None, [doubt])
