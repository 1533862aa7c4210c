"""Time and memory of ``segment`` on the demo head, and on that head with ten times the voxels.

python -m benchmarks.scaling [--threads N]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from scipy import ndimage

from nipype_tissue.core.volume import Volume
from nipype_tissue.data import demo_path
from nipype_tissue.io import read_scan, write_volume

from ._process import run_tool


def write_head(path: Path, factor: float) -> int:
    """The demo head with ``factor`` times the voxels and 3 % noise; returns their number."""
    head = read_scan(demo_path())
    data = ndimage.zoom(head.data, factor ** (1 / 3), order=1)
    steps = (np.array(head.data.shape) - 1) / (np.array(data.shape) - 1)
    noise = np.random.default_rng(0).standard_normal(data.shape, np.float32)
    data += noise * 0.03 * float(np.percentile(head.data, 95))
    write_volume(path, Volume(np.abs(data), head.affine @ np.diag([*steps, 1])))
    return data.size


def measure(scan: Path, threads: int) -> tuple[float, float]:
    """CPU seconds and peak GB of one whole process."""
    usage = run_tool("segment", scan, "-o", scan.parent, "--threads", threads)
    return usage.cpu_seconds, usage.peak_gb


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--threads", type=int, default=2)
    threads = parser.parse_args().threads
    with tempfile.TemporaryDirectory() as folder:
        scan = Path(folder) / "head_T1w.nii.gz"
        write_head(scan, 0.1)
        measure(scan, threads)  # Fills the cache of compiled code.
        print("| million voxels | CPU seconds | peak GB |\n|---|---|---|")
        for factor in 1, 10:
            voxels = write_head(scan, factor)
            seconds, gigabytes = measure(scan, threads)
            print(f"| {voxels / 1e6:.1f} | {seconds:.1f} | {gigabytes:.2f} |", flush=True)


if __name__ == "__main__":
    main()
