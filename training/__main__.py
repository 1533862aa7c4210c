"""python -m training DATA WORK_DIR [--steps N]: train, or go on from WORK_DIR's checkpoint."""

import argparse
import copy
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import torch

from nipype_tissue.data import NETWORK

from .loss import Pairing, losses
from .network import Network
from .optimiser import Optimiser
from .simulator.examples import draw_atrophy, draw_examples
from .simulator.pool import Pool, load_pool

_STEPS = 23_000
_CELLS_PER_STEP = 24_000
_WARM_UP, _COOLING = 100, 0.6
_CHECKPOINT_EVERY, _AVERAGED = 100, 200
# Where the processor has no bfloat16, PyTorch imitates it, which is many times slower than float32.
_HAS_BFLOAT16 = torch.cpu._is_avx512_bf16_supported()


def _shape_of_batch(progress: float, rng: np.random.Generator) -> tuple[int, int, Pairing]:
    """The patches' side, the number of scans, and what two of them have in common.

    Many small patches teach most at first. Large ones then show the context that a whole head has.
    """
    shapes: list[tuple[int, int, Pairing]] = [(64, 4, None), (80, 2, None), (112, 1, None)]
    shapes += [(80, 2, "anatomy"), (80, 2, "skull")]
    chances = (0.7, 0.3, 0, 0, 0) if progress < 0.3 else (0.15, 0.15, 0.2, 0.2, 0.3)
    return shapes[rng.choice(len(shapes), p=chances)]


def _step(network: Network, pool: Pool, progress: float, rng: np.random.Generator) -> dict[str, torch.Tensor]:
    side, scans, pairing = _shape_of_batch(progress, rng)
    cells = _CELLS_PER_STEP // scans
    if pairing == "skull":
        examples = draw_atrophy(pool, side, cells, rng)
    elif pairing == "anatomy":
        examples = draw_examples(pool, pool.draw_head(rng), side, scans, cells, rng)
    else:
        examples = [draw_examples(pool, pool.draw_head(rng), side, 1, cells, rng)[0] for _ in range(scans)]
    inputs, chosen, matter, parts, kept = (
        torch.from_numpy(np.stack([getattr(one, name) for one in examples]))
        for name in ("inputs", "cells", "matter", "parts", "kept")
    )
    chosen += torch.arange(len(examples))[:, None] * (side // 2) ** 3
    with torch.autocast("cpu", torch.bfloat16, enabled=_HAS_BFLOAT16):
        logits = network(inputs.bfloat16() if _HAS_BFLOAT16 else inputs, chosen.flatten())
    return losses(logits.float().unflatten(0, chosen.shape), matter, parts.long(), kept, pairing)


def train(data: Path, folder: Path, steps: int, seed: int, first_step: int) -> None:
    """Each step has a seed of its own, so a run that was resumed gives the same weights.

    With a ``first_step``, the shipped weights stand for the steps up to it.
    """
    torch.manual_seed(seed)
    torch.set_flush_denormal(True)
    pool, checkpoint = load_pool(data, folder / "heads"), folder / "checkpoint.pt"
    network = Network().to(memory_format=torch.channels_last_3d)  # type: ignore[call-overload]
    optimiser, done = Optimiser(network), first_step
    if first_step:
        with np.load(NETWORK) as shipped:
            network.load_state_dict({name: torch.from_numpy(values) for name, values in shipped.items()})
    if checkpoint.exists():
        saved = torch.load(checkpoint)
        network.load_state_dict(saved["network"])
        optimiser.restore(saved["optimiser"])
        done = saved["steps"]
    # The mean of the latest weights is what is shipped: it has less of any one batch in it.
    mean = copy.deepcopy(saved["mean"] if done > first_step else network.state_dict())
    recent = defaultdict(list)
    for step in range(done + 1, steps + 1):
        found = _step(network, pool, step / steps, np.random.default_rng([seed, step]))
        network.zero_grad()
        torch.stack(list(found.values())).sum().backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 2.0, error_if_nonfinite=True)
        optimiser.step(min(1, (step - first_step) / _WARM_UP, (1 - step / steps) / _COOLING + 0.01))
        for name, weights in network.state_dict().items():
            mean[name].lerp_(weights, 1 / min(step, _AVERAGED))
        for name, loss in found.items():
            recent[name].append(loss.item())
        if step % _CHECKPOINT_EVERY == 0 or step == steps:
            state = {
                "network": network.state_dict(),
                "mean": mean,
                "optimiser": optimiser.state(),
                "steps": step,
            }
            torch.save(state, folder / "partial.pt")
            (folder / "partial.pt").replace(checkpoint)
            means = ", ".join(f"{name} {np.mean(values):.4f}" for name, values in recent.items())
            print(f"step {step}, {time.process_time() / 60:.1f} CPU minutes: {means}", flush=True)
            recent.clear()


def main() -> None:
    parser = argparse.ArgumentParser(description="Train the network on simulated heads.")
    parser.add_argument("data", type=Path, help="the folder that holds label_maps and lesion_shapes")
    parser.add_argument("work_dir", type=Path, help="for the prepared heads and the checkpoint")
    parser.add_argument("--steps", type=int, default=_STEPS)
    parser.add_argument(
        "--first-step", type=int, default=0, help="go on from the shipped weights at this step"
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--threads", type=int, default=1)
    arguments = parser.parse_args()
    torch.set_num_threads(arguments.threads)
    train(arguments.data, arguments.work_dir, arguments.steps, arguments.seed, arguments.first_step)


if __name__ == "__main__":
    main()
