"""Patients' scans and other contrasts: agreement with T1w, stripes, and simulated atrophy."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from nipype_tissue import segment
from nipype_tissue.core.volume import Array
from training.simulator.head import Head
from training.simulator.pool import HELD_OUT
from training.simulator.scan import simulate

from ._record import Scores
from ._scores import FREESURFER_GM, dice, load, tissue_dice
from ._tables import cell, table

OTHERS = ("T2w", "FLAIR")
_PATIENTS = ("sub-07", "sub-19", "ms", "glioma")
_STRIPED = ("glioma_T1w", "glioma_ce-gad_T1w", "ms_T1w", "ms_earlier_cut_off_T1w")
_FREESURFER = ("lowcontrast", "bert", "02", "06", "07")
_LABELLED = {"miccai2012/older": ("1119", "1125"), "ibsr": ("01", "07")}
_SIMULATED = {"T1w": 1, "T2w": 3, "FLAIR": 3}  # slice thickness in mm
# Quoted from one run of SAMSEG, whose volumes are counts of labels.
_SAMSEG = [
    ["SAMSEG, `sub-19`", "n/a / 0.76", "n/a / 15", "", "0.64 / n/a"],
    ["SAMSEG, `glioma`", "", "13 at worst", "", ""],
]


@dataclass(frozen=True)
class Found:
    labels: Array
    lesions: Array
    abnormal: Array
    measures: dict[str, float]
    volumes: Array
    """GM and WM, in mL."""
    spacing: Array


@cache
def found(*scans: Path, mask: Path | None = None) -> Found:
    result: Any = segment(scans, mask=mask, report=False)
    return Found(
        np.asarray(result.labels.dataobj),
        np.asarray(result.images["desc-lesion_probseg"].dataobj) > 0.5,
        np.asarray(result.images["desc-abnormal_mask"].dataobj) > 0,
        result.measures,
        np.array([result.volumes["GM"], result.volumes["WM"]]),
        np.array(result.labels.header.get_zooms()),
    )


def patient(data: Path, subject: str, *contrasts: str) -> Found:
    """One of the people with MS, with the mask given."""
    stem = data / "lesions" / f"sub-{subject}"
    return found(*(Path(f"{stem}_{name}.nii.gz") for name in contrasts), mask=Path(f"{stem}_mask.nii.gz"))


def clinical(data: Path, name: str) -> Found:
    return found(data / "clinical" / f"{name}.nii.gz")


def agreement(first: Found, second: Found) -> float:
    return float(np.mean([dice(first.labels == label, second.labels == label) for label in (1, 2)]))


def volume_change(first: Found, second: Found) -> float:
    """The larger of GM's and WM's, in percent."""
    return float(100 * np.abs(second.volumes / first.volumes - 1).max())


def lesions_as_white(data: Path, subject: str, *contrasts: str) -> float:
    """The share of the raters' lesions that is labelled WM."""
    true = load(data / "lesions" / f"sub-{subject}_lesions.nii.gz") > 0
    return float(np.mean(patient(data, subject, *contrasts).labels[true] == 2))


def stripes(result: Found) -> float:
    """How far WM's share of a slice departs from its neighbours' mean, in percentage points."""
    labels = np.moveaxis(result.labels, int(result.spacing.argmax()), 0)
    white, brain = (labels == 2).sum(axis=(1, 2)), np.isin(labels, (1, 2)).sum(axis=(1, 2))
    share = (100 * white / np.maximum(brain, 1))[brain > 0.3 * brain.max()]
    return float(np.abs(np.diff(share, 2)).mean() / 2)


def against_freesurfer(data: Path, subject: str) -> list[float]:
    """GM's Dice, and the mL of GM that lie over 2 mm outside FreeSurfer's brain."""
    regions, result = (
        load(data / f"freesurfer/sub-{subject}_regions.nii.gz"),
        found(data / f"freesurfer/sub-{subject}_T1w.nii.gz"),
    )
    grey, outside = result.labels == 1, ndimage.distance_transform_edt(regions == 0, result.spacing) > 2
    return [
        dice(np.isin(regions, FREESURFER_GM) | (regions >= 1000), grey),
        (outside & grey).sum() * result.spacing.prod() / 1000,
    ]


def labelled_dice(data: Path, folder: str, subject: str) -> list[float]:
    """Of GM and WM, with the mask given."""
    stem = data / folder / f"sub-{subject}"
    labels = found(Path(f"{stem}_T1w.nii.gz"), mask=Path(f"{stem}_mask.nii.gz")).labels
    return tissue_dice(load(Path(f"{stem}_dseg.nii.gz")).squeeze(), labels)[:2]


def recovered(head: Head, contrast: str) -> list[float]:
    """The share that is found of a 5 % loss of GM and of a doubling of the ventricles, from raw heads."""

    def volumes(changed: Head) -> Array:
        scan = simulate(changed, contrast, slice_mm=_SIMULATED[contrast], cortex_variation=0.15)
        result: Any = segment(scan.image, contrast=contrast, report=False)
        true = scan.volumes
        return np.array(
            [[result.volumes["GM"], result.measures["ventricles"]], [true["GM"], true["ventricles"]]]
        )

    before = volumes(head)
    changes = volumes(head.with_less_gm(0.05)) - before, volumes(head.with_larger_ventricles(2)) - before
    return [change[0, n] / change[1, n] for n, change in enumerate(changes)]


def simulated_dice(head: Head, contrast: str) -> list[float]:
    """Dice of GM and WM from a raw head with 4 mm slices of uneven gain."""
    scan = simulate(head, contrast, slice_mm=4, cortex_variation=0.25, slice_gain=0.02)
    result: Any = segment(scan.image, contrast=contrast, report=False)
    truth, labels = (np.asarray(image.dataobj) for image in (scan.labels, result.labels))
    return [dice(truth == label, labels == label) for label in (1, 2)]


def _contrasts(data: Path) -> Scores:
    rows: Scores = {}
    for name in _PATIENTS:
        if masked := name.startswith("sub-"):
            t1w, *others = (patient(data, name[4:], contrast) for contrast in ("T1w", *OTHERS))
        else:
            t1w, *others = (clinical(data, f"{name}_{contrast}") for contrast in ("T1w", *OTHERS))
        rows[f"{name} change"] = [volume_change(t1w, other) for other in others]
        if masked:
            rows[f"{name} dice"] = [agreement(t1w, other) for other in others]
            rows[f"{name} joined"] = [volume_change(t1w, patient(data, name[4:], "T1w", "FLAIR"))]
            rows[f"{name} lesions"] = [
                lesions_as_white(data, name[4:], *contrasts) for contrasts in (["T1w"], ["T1w", "FLAIR"])
            ]
    striped = [found(data / "masses/striped_ce-gad_T1w.nii.gz"), *(clinical(data, name) for name in _STRIPED)]
    return rows | {"stripes": list(map(stripes, striped))}


def _references(data: Path) -> Scores:
    rows: Scores = {f"freesurfer {subject}": against_freesurfer(data, subject) for subject in _FREESURFER}
    for folder, subjects in _LABELLED.items():
        rows[folder] = list(np.mean([labelled_dice(data, folder, subject) for subject in subjects], axis=0))
    return rows


def _simulated(data: Path) -> Scores:
    head = Head.from_file(data / "label_maps" / "head-13_dseg.nii.gz")
    rows: Scores = {f"{contrast} found": recovered(head, contrast) for contrast in _SIMULATED}
    heads = map(Head.from_file, (data / f"label_maps/{name}_dseg.nii.gz" for name in HELD_OUT))
    dices = np.array([[simulated_dice(one, contrast) for contrast in _SIMULATED] for one in heads])
    for contrast, means in zip(_SIMULATED, dices.mean(axis=2).T, strict=True):
        rows[f"{contrast} dice"] = [np.median(means), means.min()]
    return rows


def scores(data: Path, work: Path, tool: str) -> Scores:
    rows = _contrasts(data) | _references(data) | _simulated(data)
    return {f"patients: {name}": values for name, values in rows.items()}


def tables(record: Mapping[str, Scores]) -> dict[str, str]:
    def ours(name: str, style: str = ".3f") -> str:
        return cell(record["ours"], f"patients: {name}", style)

    contrasts = table(
        [
            "against T1w",
            "Dice, T2w / FLAIR",
            "volume change, %, T2w / FLAIR",
            "the same, T1w + FLAIR",
            "lesions labelled WM, T1w / T1w + FLAIR",
        ],
        [
            [
                f"`{n}`",
                ours(f"{n} dice"),
                ours(f"{n} change", ".1f"),
                ours(f"{n} joined", ".1f"),
                ours(f"{n} lesions"),
            ]
            for n in _PATIENTS
        ]
        + _SAMSEG,
    )
    stripes = record["ours"]["patients: stripes"]
    striped = (
        f"The stripes of {len(stripes)} clinical T1w scans are {min(stripes):.1f} to {max(stripes):.1f}.\n"
    )
    against = np.array([record["ours"][f"patients: freesurfer {subject}"] for subject in _FREESURFER])
    freesurfer = table(
        ["against FreeSurfer", *(f"`sub-{subject}`" for subject in _FREESURFER)],
        [
            ["GM Dice", *(f"{overlap:.3f}" for overlap in against[:, 0])],
            ["GM outside its brain, mL", *(f"{volume:.1f}" for volume in against[:, 1])],
        ],
    )
    manual = " and ".join(f"{ours(folder)} in `{folder}`" for folder in _LABELLED)
    simulated = table(
        ["simulated", "found of 5 % less GM / of doubled ventricles", "Dice at 4 mm, median / worst"],
        [[f"{c}, {mm} mm", ours(f"{c} found", ".2f"), ours(f"{c} dice")] for c, mm in _SIMULATED.items()],
    )
    return {
        "contrasts": f"{contrasts}\n{striped}",
        "references": f"{freesurfer}\nAgainst two people's manual labels, GM / WM Dice is {manual}.\n",
        "simulated": simulated,
    }
