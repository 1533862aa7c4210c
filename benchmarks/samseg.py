"""Tissues, deep structures, intracranial volume and another contrast, beside SAMSEG's.

SAMSEG needs NumPy 1, so install ``samseg==0.4a0`` in an environment of its own, and put its ``run_samseg``
on the PATH. It takes about ten minutes a scan, and its results are kept from run to run.
"""

import re
import shutil
import subprocess
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel as nb
import numpy as np

from nipype_tissue import segment
from nipype_tissue.core.volume import Array

from ._record import Scores
from ._scores import BRAINWEB_CAVITY, FREESURFER_GM, FREESURFER_WM, dice, load, tissue_dice
from ._tables import cell, table
from .measures import deep_dice

_ROWS = {
    "BrainWeb at 3 % noise, raw head, tuned on: Dice GM / WM": ".3f",
    "the same: error of the intracranial volume, %": "+.1f",
    "MICCAI 1015, only scored: Dice GM / WM": ".3f",
    "the same: mean Dice of 14 deep structures": ".3f",
    "`sub-07`, FLAIR against T1w, tuned on: mean Dice of GM and WM": ".3f",
    "the same: change of the number of GM / WM voxels, %": "+.1f",
}


@dataclass(frozen=True)
class _Found:
    tissues: Array
    structures: Array
    tiv: float | None


def _ours(scan: Path, _work: Path) -> _Found:
    result: Any = segment(scan, regions=True, report=False)
    labels, regions = result.labels, result.images["desc-regions_dseg"]
    return _Found(np.asarray(labels.dataobj), np.asarray(regions.dataobj), result.measures.get("tiv"))


def _samseg(scan: Path, work: Path) -> _Found:
    folder = work / "samseg" / scan.name.removesuffix(".nii.gz")
    if not (folder / "sbtiv.stats").exists():
        if not (program := shutil.which("run_samseg")):
            raise SystemExit("run_samseg is not on the PATH; benchmarks/samseg.py says how to install it")
        subprocess.run([program, "-i", scan, "-o", folder, "--threads", "1"], check=True, capture_output=True)
    labels: Any = nb.load(folder / "seg.mgz")
    original: Any = nb.load(scan)
    if not np.allclose(labels.affine, original.affine, atol=1e-3):
        raise SystemExit(f"{folder} holds labels on another grid than that of {scan}; delete it")
    structures = np.asarray(labels.dataobj)
    tissues = np.select([np.isin(structures, FREESURFER_GM), np.isin(structures, FREESURFER_WM)], [1, 2])
    cubic_mm = re.findall(r"Intra-Cranial, ([\d.]+)", (folder / "sbtiv.stats").read_text())[0]
    return _Found(tissues, structures, float(cubic_mm) / 1000)


def scores(data: Path, work: Path, tool: str) -> Scores:
    """Of ``ours`` or ``samseg``. Neither is given a mask."""
    run = _ours if tool == "ours" else _samseg
    names = (
        "brainweb/pn3rf20_T1w",
        "miccai2012/targets/sub-1015_T1w",
        "lesions/sub-07_T1w",
        "lesions/sub-07_FLAIR",
    )
    phantom, real, t1w, flair = (run(data / f"{name}.nii.gz", work) for name in names)
    model, manual = (
        load(data / "brainweb/truth_dseg.nii.gz"),
        load(data / "miccai2012/structures/sub-1015_dseg.nii.gz"),
    )
    cavity_ml = np.isin(load(data / "brainweb/head_classes.nii.gz"), BRAINWEB_CAVITY).sum() / 1000
    figures = [
        [dice(model == label, phantom.tissues == label) for label in (1, 2)],
        [100 * ((phantom.tiv or np.nan) / cavity_ml - 1)],
        tissue_dice(load(data / "miccai2012/targets/sub-1015_dseg.nii.gz"), real.tissues)[:2],
        [deep_dice(manual, real.structures).mean()],
        [np.mean([dice(t1w.tissues == label, flair.tissues == label) for label in (1, 2)])],
        [100 * (np.sum(flair.tissues == label) / np.sum(t1w.tissues == label) - 1) for label in (1, 2)],
    ]
    return {f"samseg: {name}": list(map(float, values)) for name, values in zip(_ROWS, figures, strict=True)}


def tables(record: Mapping[str, Scores]) -> dict[str, str]:
    rows = [
        [name, *(cell(record.get(tool, {}), f"samseg: {name}", style) for tool in ("ours", "samseg"))]
        for name, style in _ROWS.items()
    ]
    return {"samseg": table(["scan and measure", "nipype-tissue", "SAMSEG"], rows)}
