"""Relaxation times of BrainWeb's spin-echo series: ``python -m benchmarks.relaxometry DATA``."""

import argparse
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy import ndimage

from nipype_tissue.core.tissues import TISSUES
from nipype_tissue.core.volume import Array

from ._process import run_tool
from ._scores import load, tissue_dice
from ._tables import slashed, table

_SERIES = Path("brainweb", "spin_echo")


def fit_series(data: Path, out: Path) -> dict[str, Path]:
    """Run the command on the six images, whose names hold their times. Returns the maps by suffix."""
    images = sorted((data / _SERIES).glob("TR*"))
    tr, te = zip(*(re.findall(r"T[RE](\d+)", image.name) for image in images), strict=True)
    run_tool("relaxometry", *images, "-o", out, "--tr", *tr, "--te", *te, "--threads", 1)
    return {suffix: next(out.glob(f"*_{suffix}.nii.gz")) for suffix in ("T1map", "T2map", "PDmap")}


def interior(tissue: Array) -> Array:
    """The voxels whose six neighbours are of the same tissue; in 5 mm slices the others are mostly mixed."""
    return ndimage.binary_erosion(tissue)


def segment_maps(data: Path, maps: Sequence[Path], folder: Path) -> list[float]:
    """Dice of GM, WM and CSF from ``segment`` on these maps."""
    with tempfile.TemporaryDirectory(dir=folder) as out:
        run_tool(
            "segment",
            *maps,
            "-o",
            out,
            "--mask",
            data / _SERIES / "mask.nii.gz",
            "--no-report",
            "--threads",
            1,
        )
        labels = next(path for path in Path(out).glob("*_dseg.nii.gz") if "desc-" not in path.name)
        return tissue_dice(load(data / _SERIES / "truth_dseg.nii.gz"), load(labels))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    truth = load(data / _SERIES / "truth_dseg.nii.gz")
    with tempfile.TemporaryDirectory() as folder:
        maps = fit_series(data, Path(folder))
        times = 1000 * np.stack([load(maps["T1map"]), load(maps["T2map"])])
        rows = [
            [
                name,
                *(slashed(np.median(times[:, m], axis=1), ".0f") for m in (interior(truth == k), truth == k)),
            ]
            for k, name in enumerate(TISSUES, 1)
        ]
        print(table(["median T1 / T2, ms", "interior", "all voxels of the label"], rows), flush=True)
        rows = [
            [" ".join(names), slashed(segment_maps(data, [maps[name] for name in names], Path(folder)))]
            for names in (["T1map"], ["T2map"], ["T1map", "T2map"])
        ]
        print(table(["segmented", "Dice GM / WM / CSF"], rows))


if __name__ == "__main__":
    main()
