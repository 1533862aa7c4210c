"""Brain masks against the reference masks of BrainWeb and IXI.

python -m benchmarks.masks DATA_DIR [--strategy morphology]

deepbet needs PyTorch, so install it in an environment of its own, and put its ``deepbet-cli`` on the PATH.
"""

import argparse
import shutil
import subprocess
import time
from collections.abc import Mapping
from pathlib import Path

import numpy as np

import nipype_tissue
from nipype_tissue.core.volume import Array

from ._process import run_peer
from ._record import Scores
from ._scores import dice, load
from ._tables import cell, table

_TOOLS = {"ours": "nipype-tissue", "robex": "ROBEX", "deepbet": "deepbet"}
_GROUPS = {
    "BrainWeb, 3 % noise": ["BrainWeb pn3rf20"],
    "the three IXI targets, mean": ["IXI335", "IXI383", "IXI443"],
}


def cases(data: Path) -> dict[str, tuple[Path, Path]]:
    """Each head and its reference mask, by name."""
    brainweb, thick = data / "brainweb", data / "brainweb/spin_echo"
    found = {
        "BrainWeb pn3rf20": (brainweb / "pn3rf20_T1w.nii.gz", brainweb / "mask.nii.gz"),
        "BrainWeb pn7rf20": (brainweb / "pn7rf20_T1w.nii.gz", brainweb / "mask.nii.gz"),
        "BrainWeb T2w, 5 mm": (thick / "TR3000_TE100_pn0.nii.gz", thick / "mask.nii.gz"),
        "BrainWeb PDw, 5 mm": (thick / "TR3000_TE010_pn1.nii.gz", thick / "mask.nii.gz"),
    }
    for scan in sorted(data.glob("ixi/*/*_T1w.nii.gz")):
        found[scan.name[4:10]] = scan, scan.with_name(scan.name.replace("T1w", "mask"))
    return found


def _overlap(mask: Array, reference_file: Path) -> tuple[float, float]:
    reference = load(reference_file).squeeze() > 0
    return dice(reference, mask > 0), float((mask[reference] > 0).mean())


def score(scan_file: Path, mask_file: Path, strategy: str = "template") -> tuple[float, float, float]:
    """Dice, the share of the reference that is kept, and CPU seconds."""
    start = time.process_time()
    mask = np.asarray(nipype_tissue.strip(scan_file, strategy=strategy).mask.dataobj)
    return *_overlap(mask, mask_file), time.process_time() - start


def _run_deepbet(scan: Path, folder: Path) -> None:
    if not (program := shutil.which("deepbet-cli")):
        raise SystemExit("deepbet-cli is not on the PATH; benchmarks/masks.py says how to install it")
    folder.mkdir(parents=True, exist_ok=True)
    outputs = "-o", folder / "brain.nii.gz", "-m", folder / "peer_desc-brain_mask.nii.gz"
    subprocess.run([program, "-i", scan, *outputs, "--no_gpu"], check=True, capture_output=True)


def scores(data: Path, work: Path, tool: str) -> Scores:
    """Of ``ours``, ``robex`` or ``deepbet``."""

    def overlap(name: str) -> tuple[float, float]:
        (scan, reference), folder = cases(data)[name], work / tool / name
        if tool == "ours":
            return score(scan, reference)[:2]
        if not (folder / "peer_desc-brain_mask.nii.gz").exists():
            if tool == "deepbet":
                _run_deepbet(scan, folder)
            else:
                run_peer(tool, scan, folder)
        return _overlap(load(folder / "peer_desc-brain_mask.nii.gz"), reference)

    return {
        f"mask of {group}": list(np.mean([*map(overlap, names)], axis=0)) for group, names in _GROUPS.items()
    }


def tables(record: Mapping[str, Scores]) -> dict[str, str]:
    rows = [[group, *(cell(record[tool], f"mask of {group}") for tool in _TOOLS)] for group in _GROUPS]
    return {"masks": table(["Dice / share of the reference kept", *_TOOLS.values()], rows)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--strategy", choices=["template", "morphology"], default="template")
    args = parser.parse_args()
    heads = cases(args.data)
    score(*heads["BrainWeb pn3rf20"], args.strategy)  # Loads the compiled code.
    print("| scan | Dice | kept | CPU seconds |\n|---|---|---|---|")
    for name, files in heads.items():
        print("| {} | {:.3f} | {:.3f} | {:.1f} |".format(name, *score(*files, args.strategy)), flush=True)


if __name__ == "__main__":
    main()
