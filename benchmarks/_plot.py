"""The one plot of the benchmarks page."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from .tissues import MICCAI, TOOLS, Runs, brainweb_scores, miccai_dice

_COLOURS = ("#0072B2", "#D55E00", "#009E73")


def plot_accuracy_against_time(runs: Runs, seconds: Mapping[str, float], path: Path) -> None:
    """Each tool's time, its Dice on the phantom, and its Dice on each real scan."""
    figure = Figure(figsize=(11, 3.2), layout="constrained")
    times, phantom, real = figure.subplots(1, 3)
    for (tool, name), colour, marker in zip(TOOLS.items(), _COLOURS, "os^", strict=True):
        times.bar_label(times.bar(name, seconds[tool], color=colour), fmt="%.1f")
        overlaps = [np.mean(brainweb_scores(runs, tool, f"pn{noise}")[0]) for noise in (0, 3, 7)]
        phantom.plot([0, 3, 7], [x or np.nan for x in overlaps], color=colour, marker=marker, label=name)
        real.plot(MICCAI, [np.mean(miccai_dice(runs, tool, case)) for case in MICCAI], marker, color=colour)
    times.set(title="Time on a 1 mm head", ylabel="seconds")
    phantom.set(title="BrainWeb", xlabel="noise, %", ylabel="mean Dice of GM, WM and CSF")
    real.set(title="MICCAI 2012", xlabel="scan", ylabel="mean Dice of GM and WM")
    phantom.legend(frameon=False)
    for axes in times, phantom, real:
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=100)
