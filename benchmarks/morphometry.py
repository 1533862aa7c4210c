"""Cortical thickness beside KellyKapowski's, and template space beside SyN's."""

from collections.abc import Mapping
from pathlib import Path

import nibabel as nb

from nipype_tissue.core.morphometry.thickness import measure_thickness
from nipype_tissue.core.numerics.filters import gaussian
from nipype_tissue.core.volume import Array

from ._cortex_phantoms import Phantom, folds, shell
from ._process import run_peer, run_tool
from ._record import Scores
from ._scores import load
from ._tables import cell, table
from .registration import structure_dice

SPACE = "MNI152NLin2009cAsym"
_PHANTOMS = {
    "thickness of a 1.5 mm shell": lambda: shell(1.5),
    "thickness of a 4 mm shell": lambda: shell(4),
    "thickness of 2.5 mm folds, open sulci": lambda: folds(2.5, 1.5),
    "thickness of 2.5 mm folds, closed sulci": lambda: folds(2.5, 0),
}
_PAIR = ("1013", "1014")
_AGREEMENT = "structure Dice of MICCAI 1013 and 1014 in template space"


def _thickness(tool: str, phantom: Phantom, folder: Path) -> float:
    """The mean, from fractions that are blurred as by a scanner."""
    cortex, white, inner = phantom
    grey, white = gaussian(cortex.data, 0.5), gaussian(white, 0.5)
    if tool == "ours":
        found = measure_thickness(cortex.with_data(grey), white, inner).map.data
    else:
        if not (folder / "peer_thickness.nii.gz").exists():
            folder.mkdir(parents=True, exist_ok=True)
            for name, values in {"gm.nii": grey, "wm.nii": white}.items():
                nb.Nifti1Image(values, cortex.affine).to_filename(folder / name)
            run_peer("kelly-kapowski", folder / "gm.nii", folder / "wm.nii", folder)
        found = load(folder / "peer_thickness.nii.gz")
    return float(found[inner & (found > 0)].mean())


def _in_template_space(tool: str, data: Path, subject: str, folder: Path) -> Array:
    """A scan's structures in template space, at 1 mm. ANTs moves them for both tools."""
    scan = data / f"miccai2012/targets/sub-{subject}_T1w.nii.gz"
    labels = data / f"miccai2012/structures/sub-{subject}_dseg.nii.gz"
    if tool == "ours":
        run_tool("segment", scan, "--output-spaces", SPACE, "--no-report", "-o", folder)
        run_peer("apply", labels, next(folder.glob(f"*_to-{SPACE}_*.h5")), folder)
    elif not (folder / "peer_dseg.nii.gz").exists():
        run_peer("syn", scan, labels, folder)
    return load(folder / "peer_dseg.nii.gz").astype(int)


def scores(data: Path, work: Path, tool: str) -> Scores:
    """Of ``ours`` or ``ants``."""
    found = {
        name: [_thickness(tool, make(), work / tool / f"phantom-{number}")]
        for number, (name, make) in enumerate(_PHANTOMS.items())
    }
    pair = (_in_template_space(tool, data, subject, work / tool / f"space-{subject}") for subject in _PAIR)
    return found | {_AGREEMENT: [structure_dice(*pair)]}


def tables(record: Mapping[str, Scores]) -> dict[str, str]:
    rows = [
        [name, *(cell(record[tool], name, style) for tool in ("ours", "ants"))]
        for name, style in {**dict.fromkeys(_PHANTOMS, ".2f"), _AGREEMENT: ".3f"}.items()
    ]
    return {"morphometry": table(["", "nipype-tissue", "ANTs"], rows)}
