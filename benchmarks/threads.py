"""What a second thread gains in ``nipype_tissue.segment``, beside what the machine allows. Run nothing else.

python -m benchmarks.threads SCAN [--rounds N]
"""

import argparse
import multiprocessing
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import nipype_tissue

from ._tables import table


def _seconds(stage: Callable[[int], None], threads: int) -> float:
    began = time.perf_counter()
    stage(threads)
    return time.perf_counter() - began


def _seconds_beside_a_twin(stage: Callable[[int], None]) -> float:
    """Half of one thread's time while another process does the same: two cores with nothing to share."""

    def repeat() -> None:
        while True:
            stage(1)

    twin = multiprocessing.get_context("fork").Process(target=repeat, daemon=True)
    twin.start()
    try:
        stage(1)  # Both first copy the pages that the fork left shared.
        return _seconds(stage, 1) / 2
    finally:
        twin.kill()
        twin.join()


def thread_table(scan: Path, rounds: int) -> str:
    """Medians over rounds in which one and two cores take turns."""

    def segment(threads: int) -> None:
        nipype_tissue.segment(scan, report=False, threads=threads)

    segment(1)
    one, *two = np.median(
        [
            (_seconds(segment, 1), _seconds(segment, 2), _seconds_beside_a_twin(segment))
            for _ in range(rounds)
        ],
        axis=0,
    )
    names = "two threads", "the machine's limit: two scans in two processes"
    rows = [[name, f"{one:.2f}", f"{t:.2f}", f"{one / t:.2f}"] for name, t in zip(names, two, strict=True)]
    return table(["seconds per scan", "one core", "two cores", "speed-up"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scan", type=Path)
    parser.add_argument("--rounds", type=int, default=11)
    args = parser.parse_args()
    print(thread_table(args.scan, args.rounds))


if __name__ == "__main__":
    main()
