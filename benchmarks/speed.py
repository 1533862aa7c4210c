"""Wall time and memory of whole processes, as ratios to the peers in the same run. Run nothing beside it.

python -m benchmarks.speed DATA [--work DIR]
"""

import argparse
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from nipype_tissue.methods import METHODS

from ._process import Usage, run_peer, run_tool
from ._scores import load
from ._tables import table
from .registration import structure_dice
from .threads import thread_table

_ROUNDS = 5


@dataclass(frozen=True)
class Timings:
    """The tables by name, and the headline seconds by tool."""

    tables: dict[str, str]
    seconds: dict[str, float]


def _typical(*programs: Callable[[], Usage]) -> list[Usage]:
    """Each program's run of median length. They take turns, so that a slow spell falls on all alike."""
    rounds = [[run() for run in programs] for _ in range(_ROUNDS)]
    return [sorted(runs)[_ROUNDS // 2] for runs in zip(*rounds, strict=True)]


def _row(name: str, usage: Usage, peer: Usage) -> list[str]:
    return [name, f"{usage.seconds:.1f}", f"{peer.seconds / usage.seconds:.1f}", f"{usage.peak_gb:.2f}"]


def measure(data: Path, work: Path) -> Timings:
    """Time everything on two threads."""
    scan, mask = data / "brainweb/pn3rf20_T1w.nii.gz", data / "brainweb/mask.nii.gz"
    out = ["-o", work / "timed", "--threads", 2]
    with tempfile.TemporaryDirectory() as cache:
        cold = run_tool("segment", scan, *out, environment={"NUMBA_CACHE_DIR": cache})
    run_tool("warmup")
    atropos, ours, alone, dipy = _typical(
        lambda: run_peer("atropos", scan, mask, work / "timed-peer"),
        lambda: run_tool("segment", scan, *out),
        lambda: run_tool("segment", scan, *out, "--threads", 1),
        lambda: run_peer("dipy", scan, mask, work / "timed-peer"),
    )
    segmenting = [
        _row("N4 + Atropos, given the mask", atropos, atropos),
        _row("dipy HMRF, given the mask", dipy, atropos),
        _row("**nipype-tissue, raw head to report**", ours, atropos),
        _row("the same on one thread", alone, atropos),
        _row("the same on its first run, which compiles", cold, atropos),
    ]

    miccai = data / "miccai2012"
    pair = miccai / "targets/sub-1013_T1w.nii.gz", miccai / "atlases/sub-1000_T1w.nii.gz"
    labels, truth = (miccai / f"structures/sub-{subject}_dseg.nii.gz" for subject in (1000, 1013))
    folders = work / "timed-demons", work / "timed-register"
    demons, register = _typical(
        lambda: run_peer("demons", *pair, labels, folders[0]),
        lambda: run_tool("register", *pair, "--labels", labels, "-o", folders[1], "--threads", 2),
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

    header = ["seconds", "times faster", "peak GB"]
    return Timings(
        {
            "speed": table(["BrainWeb, 1 mm", *header], segmenting),
            "register": table(["MICCAI 1000 onto 1013", *header, "structure Dice"], registering),
            "threads": thread_table(scan, mask),
        },
        {"ours": ours.seconds, "atropos": atropos.seconds, "dipy": dipy.seconds, "demons": demons.seconds},
    )


def method_table(data: Path, work: Path) -> str:
    """Every method that needs no atlases, on the noisiest BrainWeb scan with its mask."""
    scan, mask = data / "brainweb/pn7rf20_T1w.nii.gz", data / "brainweb/mask.nii.gz"
    options = ["--mask", mask, "--no-report", "-o", work / "timed", "--threads", 2]
    run_tool("warmup")
    atropos = run_peer("atropos", scan, mask, work / "timed-peer")
    rows = [
        _row(f"`{name}`", run_tool("segment", scan, "--method", name, *options), atropos)
        for name, method in METHODS.items()
        if method.atlas != "fused"
    ]
    return table(
        ["method", "seconds", "times faster", "peak GB"], [_row("N4 + Atropos", atropos, atropos), *rows]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds brainweb/ and miccai2012/")
    parser.add_argument("--work", type=Path, default=Path("build/benchmarks"))
    args = parser.parse_args()
    print(*measure(args.data.absolute(), args.work.absolute()).tables.values(), sep="\n")


if __name__ == "__main__":
    main()
