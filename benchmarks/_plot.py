"""The one plot of the benchmarks page."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ._record import Scores
from .tissues import BRAINWEB, MICCAI, TOOLS

_COLOURS = ("#0072B2", "#CC79A7", "#E69F00", "#D55E00", "#009E73")


def plot_accuracy(record: Mapping[str, Scores], path: Path) -> None:
    """Each tool's Dice on the phantom, and its GM and WM Dice on each real scan. Failures are left out."""
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    phantom, *real = figure.subplots(1, 3)
    for (tool, name), colour, marker in zip(TOOLS.items(), _COLOURS, "oDvs^", strict=True):
        overlaps = [np.mean(record[tool].get(f"{case} Dice", 0)) or np.nan for case in BRAINWEB]
        phantom.plot([0, 3, 7], overlaps, color=colour, marker=marker, label=name)
        by_tissue = np.transpose([record[tool].get(f"{case} Dice", [np.nan] * 2) for case in MICCAI])
        for axes, values in zip(real, by_tissue, strict=True):
            axes.plot(MICCAI, values, marker, color=colour)
    phantom.set(title="BrainWeb", xlabel="noise, %", ylabel="mean Dice of GM, WM and CSF")
    for axes, tissue in zip(real, ("GM", "WM"), strict=True):
        axes.set(title=f"MICCAI 2012, {tissue}", xlabel="scan", ylabel="Dice")
    figure.legend(loc="outside lower center", ncols=len(TOOLS), frameon=False)
    for axes in phantom, *real:
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=100)
