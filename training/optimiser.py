"""Muon (Jordan et al. 2024) for the filters, and Adam for the rest: it needs fewer steps than Adam."""

from typing import Any

import torch
from torch import Tensor, nn

_FILTER_RATE, _OTHER_RATE = 0.0055, 1.5e-3
_MOMENTUM, _DECAY = 0.93, 2e-4


class Optimiser:
    def __init__(self, network: nn.Module) -> None:
        self._filters = [p for p in network.parameters() if p.ndim == 5 and p.shape[-1] == 3]
        others = [p for p in network.parameters() if not any(p is other for other in self._filters)]
        self._adam = torch.optim.AdamW(others, betas=(0.9, 0.98), weight_decay=0.02)
        self._momenta = [torch.zeros_like(p) for p in self._filters]

    @torch.no_grad()
    def step(self, rate: float) -> None:
        """``rate`` is the share of the full learning rate."""
        self._adam.param_groups[0]["lr"] = _OTHER_RATE * rate
        self._adam.step()
        for weights, momentum in zip(self._filters, self._momenta, strict=True):
            assert weights.grad is not None
            momentum.lerp_(weights.grad, 1 - _MOMENTUM)
            change = _orthogonal(weights.grad.lerp(momentum, _MOMENTUM))
            weights.mul_(1 - _DECAY * rate).sub_(change, alpha=_FILTER_RATE * rate)

    def state(self) -> dict[str, Any]:
        return {"adam": self._adam.state_dict(), "momenta": self._momenta}

    def restore(self, state: dict[str, Any]) -> None:
        self._adam.load_state_dict(state["adam"])
        self._momenta = state["momenta"]


def _orthogonal(gradient: Tensor) -> Tensor:
    """The nearest matrix whose singular values are about 1, by Newton-Schulz iterations."""
    last = gradient.permute(0, 2, 3, 4, 1)
    x = last.reshape(len(gradient), -1)
    x = x / (x.norm() + 1e-12)
    for _ in range(4):
        square = x @ x.T
        x = torch.addmm(x, -4.775 * square + 2.0315 * square @ square, x, beta=3.4445)
    return x.view(last.shape).permute(0, 4, 1, 2, 3)
