"""The steps from a head to its tissues, in order, for ``segment`` and the FAST drop-in."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ..core._threads import side_by_side
from ..core.volume import Volume
from ..io._head_atlas import read_head_classes
from ..io.atlases import Atlas, AtlasFolder
from ..methods import Method
from .atlases import LoadedAtlas, Ranking, register_atlases
from .bias import Corrected, correct_bias
from .brain import Brain, select_brain
from .classify import Classification, classify_brain
from .conform import Channels
from .fractions import Tissues, find_fractions
from .fusion import follow_shares, fuse_masks, fuse_tissues, fuses_tissues
from .head import Head
from .priors import template_priors
from .strip import BrainMask, strip_skull
from .template import TemplateFit, register_template

__all__: list[str] = []


@dataclass(frozen=True, eq=False)
class Segmented:
    """The products of those steps."""

    template: TemplateFit
    ranking: Ranking | None
    mask: BrainMask
    brain: Brain
    classes: Classification
    tissues: Tissues
    corrected: Corrected
    fused: bool
    """Whether the atlases' labels were fused."""
    warnings: list[str]
    """Those of every step, in the order of the workflow."""


def find_tissues(
    channels: Channels,
    head: Head,
    method: Method,
    *,
    contrasts: Sequence[str] = (),
    skull_strip: str = "auto",
    priors: Volume | None = None,
    folder: AtlasFolder | None = None,
    read_atlas: Callable[[Atlas], LoadedAtlas] | None = None,
) -> Segmented:
    """Align, strip, classify and unmix. ``read_atlas`` loads those of ``folder``."""
    template, _ = side_by_side(
        lambda: register_template(head, contrasts[0] if contrasts else "unknown"),
        lambda: method.model == "anatomy" and read_head_classes(),  # It is kept for the later steps.
    )
    mask = stripped = strip_skull(head, template.maps, skull_strip)

    ranking = fused = None
    if folder and read_atlas:
        frame, ranking = register_atlases(head, mask, read_atlas, folder, method)
        mask = fuse_masks(mask, ranking.masks)
        if fuses_tissues(method, folder):
            fused = fuse_tissues(frame.image, ranking.voxels(), method)
            priors = fused.priors if method.atlas == "fused" else priors

    brain = select_brain(channels.scans, mask.data, head.lesion)
    classes = classify_brain(brain, method, template_priors(template, method, priors), [template.contrast])
    tissues, corrected = find_fractions(classes.fit, brain.like), correct_bias(brain, classes.fields)
    if fused and method.follow_atlases:
        tissues = follow_shares(tissues, fused.shares)

    doubting = template, stripped, ranking, mask, classes
    warnings = [warning for product in doubting for warning in getattr(product, "warnings", ())]
    return Segmented(template, ranking, mask, brain, classes, tissues, corrected, fused is not None, warnings)
