"""Wall time and memory of whole processes on two threads, as ratios to the peers in the same run."""

import shutil
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import median

from nipype_tissue.methods import METHODS

from ._process import Usage, run_peer, run_tool
from ._scores import load
from ._tables import table
from .morphometry import SPACE
from .registration import structure_dice

_HEADER = ["seconds", "times faster", "peak GB"]


def _in_turns(rounds: int, *programs: Callable[[], Usage]) -> list[Sequence[Usage]]:
    """Each program's runs. They take turns, so that a slow spell falls on all alike."""
    return list(zip(*([run() for run in programs] for _ in range(rounds)), strict=True))


def _method(rounds: int) -> str:
    return "One run of each.\n\n" if rounds == 1 else f"The median and the range over {rounds} rounds.\n\n"


def _row(name: str, runs: Sequence[Usage], peer: Sequence[Usage]) -> list[str]:
    """Each ratio is to the peer's run of the same round."""
    ratios = [theirs.seconds / ours.seconds for ours, theirs in zip(runs, peer, strict=False)]
    seconds = [run.seconds for run in runs]
    return [name, _spread(seconds), _spread(ratios), f"{max(run.peak_gb for run in runs):.2f}"]


def _spread(values: Sequence[float], style: str = ".1f") -> str:
    middle, low, high = (format(figure(values), style) for figure in (median, min, max))
    return middle if low == high else f"{middle} ({low} to {high})"


def segment_table(data: Path, work: Path, rounds: int) -> str:
    """A raw head to its report."""
    scan, mask = data / "brainweb/pn3rf20_T1w.nii.gz", data / "brainweb/mask.nii.gz"
    everything = ["--regions", "--thickness", "--output-spaces", SPACE]
    with tempfile.TemporaryDirectory() as cache:

        def segment(*options: object) -> Usage:
            with tempfile.TemporaryDirectory() as out:
                arguments = "segment", scan, "-o", out, "--threads", 2, *options
                return run_tool(*arguments, environment={"NUMBA_CACHE_DIR": cache})

        cold = segment()
        segment(*everything)  # Compiles the rest.
        atropos, ours, alone, full = _in_turns(
            rounds,
            lambda: run_peer("atropos", scan, mask, work / "timed-peer"),
            segment,
            lambda: segment("--threads", 1),
            lambda: segment(*everything),
        )
        # The run after the peer's meets colder memory than the next, so these two go first in turn.
        pairs = [
            {threads: segment("--threads", threads).seconds for threads in ((1, 2) if n % 2 else (2, 1))}
            for n in range(rounds)
        ]
    runs = {
        "N4 + Atropos, given the mask": atropos,
        "**nipype-tissue, raw head to report**": ours,
        "the same on one thread": alone,
        "the same with regions, thickness and template space": full,
        "the first run, which compiles (timed once)": [cold],
    }
    timed = table(["BrainWeb, 1 mm", *_HEADER], [_row(*run, atropos) for run in runs.items()])
    gain = _spread([pair[1] / pair[2] for pair in pairs], ".2f")
    return f"{_method(rounds)}{timed}\nRun back to back, two threads are {gain} times as quick as one.\n"


def register_table(data: Path, work: Path, rounds: int) -> str:
    """One brain and its labels onto another."""
    miccai = data / "miccai2012"
    pair = miccai / "targets/sub-1013_T1w.nii.gz", miccai / "atlases/sub-1000_T1w.nii.gz"
    labels, truth = (miccai / f"structures/sub-{subject}_dseg.nii.gz" for subject in (1000, 1013))
    folders = work / "timed-demons", work / "timed-register"

    def ours(folder: Path) -> Usage:
        shutil.rmtree(folder, ignore_errors=True)
        return run_tool("register", *pair, "--labels", labels, "-o", folder, "--threads", 2)

    ours(folders[1])  # Compiles, if need be.
    demons, register = _in_turns(
        rounds, lambda: run_peer("demons", *pair, labels, folders[0]), lambda: ours(folders[1])
    )
    registering = [
        [*_row(name, usage, demons), f"{structure_dice(load(truth).astype(int), found.astype(int)):.3f}"]
        for name, usage, folder in zip(
            ("ANTs affine + ITK demons", "**nipype-tissue register**"),
            (demons, register),
            folders,
            strict=True,
        )
        for found in [load(next(folder.glob("*_dseg.nii.gz")))]
    ]
    return _method(rounds) + table(["MICCAI 1000 onto 1013", *_HEADER, "structure Dice"], registering)


def method_table(data: Path, work: Path, _rounds: int) -> str:
    """Every method that needs no atlases, once, on the noisiest BrainWeb scan with its mask."""
    scan, mask = data / "brainweb/pn7rf20_T1w.nii.gz", data / "brainweb/mask.nii.gz"
    options = ["--mask", mask, "--no-report", "-o", work / "timed", "--threads", 2]
    run_tool("warmup")
    atropos = [run_peer("atropos", scan, mask, work / "timed-peer")]
    rows = [
        _row(f"`{name}`", [run_tool("segment", scan, "--method", name, *options)], atropos)
        for name, method in METHODS.items()
        if method.atlas != "fused"
    ]
    return table(["method", *_HEADER], [_row("N4 + Atropos", atropos, atropos), *rows])
