"""The network in PyTorch. ``nipype_tissue.core.head.network`` runs the same layers without it."""

from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn.functional import interpolate, relu_

from nipype_tissue.core.head.classes import Matter, Part
from nipype_tissue.core.head.encoding import CHANNELS

WIDTHS = (32, 48, 80, 96)
_HIDDEN = 64


def _layer(inputs: int, outputs: int, size: int = 3, stride: int = 1, gain: float = 1.0) -> nn.Conv3d:
    layer = nn.Conv3d(inputs, outputs, size, stride, size // 2)
    nn.init.normal_(layer.weight, std=gain * (2 / (inputs * size**3)) ** 0.5)
    nn.init.zeros_(layer.bias)  # type: ignore[arg-type]
    return layer


class Network(nn.Module):
    """A residual U-Net on 2 mm cells. It has no normalisation, so a patch and a whole head get one answer."""

    def __init__(self) -> None:
        super().__init__()
        steps = list(pairwise(WIDTHS))
        self.first = _layer(CHANNELS, WIDTHS[0])
        self.down = nn.ModuleList(_layer(fine, coarse, stride=2) for fine, coarse in steps)
        self.inner = nn.ModuleList(_layer(width, width) for width in WIDTHS[1:])
        self.outer = nn.ModuleList(_layer(width, width, gain=0.3) for width in WIDTHS[1:])
        self.narrow = nn.ModuleList(_layer(coarse, fine, 1, gain=0.5) for fine, coarse in steps)
        self.up = nn.ModuleList(_layer(width, width, gain=0.5) for width in WIDTHS[:-1])
        self.hidden = nn.Linear(WIDTHS[0] + CHANNELS, _HIDDEN)
        self.last = nn.Linear(_HIDDEN, 8 * len(Matter) + len(Part))

    def forward(self, inputs: Tensor, cells: Tensor) -> Tensor:
        """The logits of some cells, by their flat indices, from (scan, i, j, k, channel) inputs."""
        levels = [relu_(self.first(inputs.permute(0, 4, 1, 2, 3)))]
        for down, inner, outer in zip(self.down, self.inner, self.outer, strict=True):
            x = relu_(down(levels[-1]))
            levels.append(relu_(outer(relu_(inner(x))).add_(x)))
        x = levels.pop()
        for level in reversed(range(len(levels))):
            x = interpolate(self.narrow[level](x), scale_factor=2.0).add_(levels[level])
            x = relu_(self.up[level](x).add_(x))
        features = x.permute(0, 2, 3, 4, 1).flatten(0, 3).index_select(0, cells)
        return self.last(relu_(self.hidden(torch.cat([features, inputs.flatten(0, 3)[cells]], 1))))
