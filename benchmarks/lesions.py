"""White-matter lesions, tumours and infarcts, against their raters' masks."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nibabel as nb
import numpy as np

from nipype_tissue import segment

from ._record import Scores
from ._rescans import mirrored, turned
from ._scores import dice, lesion_f1, load
from ._tables import cell, table
from .patients import Found, clinical, found, patient
from .tissues import MICCAI

FLAIRS = {"isbi1": "tuned on", "thick1": "tuned on", "isbi3": "only scored", "thick3": "only scored"}
_CONTRASTS = (("T1w",), ("FLAIR",), ("T1w", "FLAIR"))


def _against(truth: Path, result: Found) -> list[float]:
    """Dice, F1 by lesion, and the error of the volume in per cent."""
    true, voxel_ml = load(truth).squeeze() > 0, result.spacing.prod() / 1000
    error = 100 * (result.lesions.sum() / true.sum() - 1)
    return [dice(true, result.lesions), lesion_f1(true, result.lesions, voxel_ml)[0], error]


def raw_flair(data: Path, subject: str) -> list[float]:
    stem = data / "flair_lesions" / f"sub-{subject}"
    return _against(Path(f"{stem}_lesions.nii.gz"), found(Path(f"{stem}_FLAIR.nii.gz")))


def stripped_patient(data: Path, subject: str, *contrasts: str) -> list[float]:
    return _against(data / f"lesions/sub-{subject}_lesions.nii.gz", patient(data, subject, *contrasts))


def tumour_dice(data: Path) -> float:
    stem = data / "masses" / "sub-brats1"
    scans = (Path(f"{stem}_{name}.nii.gz") for name in ("ce-gad_T1w", "FLAIR"))
    result = found(*scans, mask=Path(f"{stem}_mask.nii.gz"))
    return dice(load(Path(f"{stem}_tumour.nii.gz")) > 0, result.abnormal)


def infarct_dice(data: Path) -> float:
    return dice(load(data / "masses/stroke_T2w_infarct.nii.gz") > 0, clinical(data, "stroke_T2w").abnormal)


def _change(before: Found, scans: list[Any], **options: Any) -> float:
    after: Any = segment(scans, report=False, **options).measures
    return 100 * abs(after["wm_lesions"] / before.measures["wm_lesions"] - 1)


def _others(data: Path) -> Scores:
    stem, flair = data / "lesions/sub-07", nb.load(data / "clinical/ms_FLAIR.nii.gz")
    resliced = [f"{stem}_T1w.nii.gz", turned(nb.load(f"{stem}_FLAIR.nii.gz"), 3)]
    healthy = [
        found(scan).measures
        for scan in (
            *(data / f"brainweb/pn{noise}rf20_T1w.nii.gz" for noise in (3, 7)),
            *(data / f"miccai2012/targets/sub-{case}_T1w.nii.gz" for case in MICCAI),
        )
    ]
    return {
        "`sub-07`, T1w + FLAIR: change of the lesion volume when the FLAIR is turned by 3°, %": [
            _change(patient(data, "07", "T1w", "FLAIR"), resliced, mask=f"{stem}_mask.nii.gz")
        ],
        "`ms_FLAIR`: the same when it is mirrored, %": [
            _change(clinical(data, "ms_FLAIR"), [mirrored(flair)])
        ],
        "nine healthy brains, at most: mL of lesion / lesions / mL of abnormal mask": [
            max(one[name] for one in healthy) for name in ("wm_lesions", "lesion_count", "abnormal")
        ],
        "Dice of the abnormal mask, tuned on: a glioma / an infarct": [tumour_dice(data), infarct_dice(data)],
    }


def scores(data: Path, work: Path, tool: str) -> Scores:
    rows = {f"`sub-{name}`, raw FLAIR, {use}": raw_flair(data, name) for name, use in FLAIRS.items()}
    rows["mean of these four, without the errors' signs"] = list(np.abs(list(rows.values())).mean(axis=0))
    for subject in "19", "07":
        for contrasts in _CONTRASTS:
            name = f"`sub-{subject}`, {' + '.join(contrasts)}, tuned on"
            rows[name] = stripped_patient(data, subject, *contrasts)
    return {f"lesions: {name}": row for name, row in rows.items()} | {
        f"lesion checks: {name}": row for name, row in _others(data).items()
    }


def tables(record: Mapping[str, Scores]) -> dict[str, str]:
    ours = record["ours"]
    scored = [
        [name.partition(": ")[2], f"{row[0]:.2f}", f"{row[1]:.2f}", f"{row[2]:.0f}"]
        for name, row in ours.items()
        if name.startswith("lesions: ")
    ]
    checks = [
        [name.partition(": ")[2], cell(ours, name, ".2g")]
        for name in ours
        if name.startswith("lesion checks: ")
    ]
    return {
        "lesions": table(["scan", "Dice", "F1 by lesion", "volume error, %"], scored),
        "lesion-checks": table(["scan and measure", "nipype-tissue"], checks),
    }
