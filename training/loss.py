"""What the training minimises."""

from typing import Literal, TypeAlias

import torch
from torch import Tensor

from nipype_tissue.core.head.classes import PARTS_OF, Matter

_UNEVEN = {Matter.LESION: 3.0, Matter.MASS: 1.4, Matter.OUTSIDE: 0.85}
_WEIGHTS = torch.tensor([_UNEVEN.get(matter, 1.0) for matter in Matter])
_MEASURED = [Matter.GM, Matter.WM, Matter.OUTSIDE]
_PART_WEIGHT = 1.0
_VOLUME_WEIGHT = 6.0
_AGREEMENT_WEIGHT = 0.5
_SKULL_WEIGHT = 4.0

Pairing: TypeAlias = Literal["anatomy", "skull"] | None


def losses(
    logits: Tensor, matter: Tensor, parts: Tensor, kept: Tensor, pairing: Pairing
) -> dict[str, Tensor]:
    """For (scan, cell, ...) tensors. ``pairing`` says what the two scans of a pair share."""
    count = 8 * len(Matter)
    log_matter = logits[..., :count].unflatten(-1, (len(Matter), 8)).transpose(1, 2).flatten(2).log_softmax(1)
    truth = matter.transpose(1, 2).flatten(2)
    found = {"matter": -((truth * log_matter).mean((0, 2)) * _WEIGHTS).sum()}

    log_parts = torch.cat([logits[..., count:][..., group].log_softmax(-1) for group in PARTS_OF], -1)
    healthy = (1 - matter[:, :, Matter.OUTSIDE] - matter[:, :, Matter.MASS]).clamp(min=0)
    found["parts"] = -_PART_WEIGHT * (log_parts.gather(-1, parts) * healthy).mean()

    # A volume is a sum of shares, so a small error that every voxel of a scan has matters most.
    errors = (log_matter[:, _MEASURED].exp() - truth[:, _MEASURED]).mean(2)
    found["volumes"] = _VOLUME_WEIGHT * errors.square().sum(1).mean()
    if pairing:
        change, both = log_matter[0].exp() - log_matter[1].exp(), (kept[0] * kept[1]).flatten()
        if pairing == "anatomy":
            found["agreement"] = _AGREEMENT_WEIGHT * (change[: Matter.CSF].square() * both).sum(0).mean()
        else:
            # Left to itself, the network takes the brain's surface as a clue to where the skull is.
            found["skull"] = _SKULL_WEIGHT * (change[Matter.OUTSIDE] * both).mean().abs()
    return found
