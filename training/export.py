"""python -m training.export WORK_DIR: ship the weights of WORK_DIR's checkpoint."""

import sys
from pathlib import Path

import numpy as np
import torch

from nipype_tissue.data import NETWORK


def export(folder: Path, file: Path = NETWORK) -> None:
    """Half precision holds more digits than the bfloat16 in which the network was trained."""
    weights = torch.load(folder / "checkpoint.pt")["mean"]
    np.savez(file, **{name: values.half().contiguous().numpy() for name, values in weights.items()})


if __name__ == "__main__":
    export(Path(sys.argv[1]))
