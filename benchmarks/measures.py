"""Score regions, cortical thickness and the warp to the template.

python -m benchmarks.measures DATA [--parts nuclei freesurfer rescan age space phantoms] [--out DIR]
"""

import argparse
from collections.abc import Callable, Iterator
from itertools import combinations
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import nibabel as nb
import numpy as np

import nipype_tissue
from nipype_tissue.core.morphometry.thickness import measure_thickness
from nipype_tissue.core.volume import Array
from nipype_tissue.io import read_table

from ._cortex_phantoms import folds, shell
from ._scores import dice, load
from .registration import structure_dice

MNI = "MNI152NLin2009cAsym"
TARGETS = ("1003", "1013", "1014", "1015", "1017", "1023", "1036")
OLDER = ("1119", "1125")
FREESURFER = ("02", "06", "07", "bert", "lowcontrast")
# MICCAI's number by FreeSurfer's, left then right.
NUCLEI = {
    "ventricle": {4: 52, 43: 51},
    "thalamus": {10: 60, 49: 59},
    "caudate": {11: 37, 50: 36},
    "putamen": {12: 58, 51: 57},
    "pallidum": {13: 56, 52: 55},
    "hippocampus": {17: 48, 53: 47},
    "amygdala": {18: 32, 54: 31},
}
Figures = Iterator[tuple[str, float]]


class Scans:
    """Each reference scan's results, which are made when first needed and kept in ``out``."""

    def __init__(self, data: Path, out: Path) -> None:
        self.data, self._out = data, out

    def file(self, name: str, ending: str) -> Path:
        if not (path := self._out / f"sub-{name}_{ending}").exists():
            (scan,) = (
                *self.data.glob(f"miccai2012/*/sub-{name}_T1w.nii.gz"),
                *self.data.glob(f"freesurfer/sub-{name}_T1w.nii.gz"),
            )
            spaces = [MNI, f"{MNI}:res-2"] if ending.startswith(("from", "space")) else []
            result = nipype_tissue.segment(
                scan, regions=True, thickness=True, output_spaces=spaces, report=False
            )
            result.save(self._out)
        return path

    def column(self, name: str, column: str) -> dict[int, float]:
        rows = read_table(self.file(name, "regions.tsv"))
        return {int(row["index"]): float(row[column]) for row in rows if row[column] != "n/a"}

    def thickness(self, name: str) -> float:
        rows = read_table(self.file(name, "measures.tsv"))
        return next(float(row["value"]) for row in rows if row["name"] == "mean_thickness")

    def structures(self, name: str) -> Path:
        return self.data / f"miccai2012/structures/sub-{name}_dseg.nii.gz"


def nuclei_dice(scans: Scans, name: str) -> Array:
    """Of each kind of deep structure, against the manual labels."""
    return deep_dice(load(scans.structures(name)), load(scans.file(name, "desc-regions_dseg.nii.gz")))


def deep_dice(truth: Array, found: Array) -> Array:
    """The same from label images: ``truth`` has MICCAI's numbers, and ``found`` FreeSurfer's."""
    return np.mean(
        [
            [dice(truth == theirs, found == ours) for ours, theirs in sides.items()]
            for sides in NUCLEI.values()
        ],
        axis=1,
    )


def parcel_dice(scans: Scans, name: str) -> float:
    """Against FreeSurfer, where both have cortex."""
    truth = load(scans.data / f"freesurfer/sub-{name}_regions.nii.gz")
    found = load(scans.file(name, "desc-regions_dseg.nii.gz"))
    both = (truth > 1000) & (found > 1000)
    truth, found = truth[both], found[both]
    return float(
        np.mean([dice(truth == number, found == number) for number in np.unique(truth) if number % 1000])
    )


def thickness_correlation(scans: Scans) -> float:
    """With FreeSurfer, over the parcels of its tutorial subject."""
    rows, ours = (
        read_table(scans.data / "freesurfer/sub-bert_thickness.tsv"),
        scans.column("bert", "thickness_mm"),
    )
    return float(
        np.corrcoef([(float(row["thickness_mm"]), ours[int(row["index"])]) for row in rows], rowvar=False)[
            0, 1
        ]
    )


def nuclei(scans: Scans) -> Figures:
    scores = np.array([nuclei_dice(scans, name) for name in TARGETS])
    yield from (
        (f"Dice of the deep structures, {n}", s) for n, s in zip(TARGETS, scores.mean(axis=1), strict=True)
    )
    yield from ((f"Dice of the {kind}", s) for kind, s in zip(NUCLEI, scores.mean(axis=0), strict=True))
    yield "Dice of the deep structures", scores.mean()


def freesurfer(scans: Scans) -> Figures:
    yield from ((f"Dice of the parcels, {name}", parcel_dice(scans, name)) for name in FREESURFER)
    yield "r of the parcels' thickness, bert", thickness_correlation(scans)
    for row in read_table(scans.data / "freesurfer/measures.tsv"):
        ours = scans.thickness(row["id"].removeprefix("sub-"))
        yield f"mean thickness less FreeSurfer's, {row['id']} (mm)", ours - float(row["mean_thickness_mm"])


def rescan(scans: Scans) -> Figures:
    first, second = (scans.column(name, "volume_ml") for name in ("1003", "1023"))
    for side, numbers in {"left": [17], "right": [53], "both": [17, 53]}.items():
        before, after = (sum(volumes[n] for n in numbers) for volumes in (first, second))
        yield f"change of the hippocampus, {side} (%)", 200 * (after - before) / (after + before)
    yield "change of the mean thickness (mm)", scans.thickness("1023") - scans.thickness("1003")


def age(scans: Scans) -> Figures:
    yield from ((f"mean thickness, {name} (mm)", scans.thickness(name)) for name in (*TARGETS, *OLDER))


def space(scans: Scans) -> Figures:
    """Needs antspyx, which applies our files."""
    import ants

    def millilitres(path: Path) -> float:
        image: Any = nb.load(path)
        return float(image.get_fdata().sum() * np.prod(image.header.get_zooms()))

    moved = {}
    for name in ("1013", "1014", "1015"):
        transform = str(scans.file(name, f"from-T1w_to-{MNI}_mode-image_xfm.h5"))
        fixed, labels = (
            ants.image_read(str(p))
            for p in (scans.file(name, f"space-{MNI}_dseg.nii.gz"), scans.structures(name))
        )
        moved[name] = ants.apply_transforms(fixed, labels, [transform], "genericLabel").numpy().astype(int)
        native = millilitres(scans.file(name, "label-GM_probseg.nii.gz"))
        for size, entity in ((1, ""), (2, "_res-2")):
            modulated = millilitres(
                scans.file(name, f"space-{MNI}{entity}_label-GM_desc-modulated_probseg.nii.gz")
            )
            yield f"error of the modulated GM at {size} mm, {name} (%)", 100 * (modulated / native - 1)
    for first, second in combinations(moved, 2):
        yield f"Dice of the structures, {first} and {second}", structure_dice(moved[first], moved[second])


def phantoms(_: Scans) -> Figures:
    """The largest error of the mean, over thicknesses from 1.5 to 4 mm."""
    makers: dict[str, Callable[[float], Any]] = {
        "shells": shell,
        "buried sulci": lambda thickness: folds(thickness, 0),
        "sulci 0.4 mm wide": lambda thickness: folds(thickness, 0.4),
        "sulci 1.5 mm wide": lambda thickness: folds(thickness, 1.5),
    }
    for name, make in makers.items():
        errors = [measure_thickness(*make(size)).mean - size for size in np.arange(1.5, 4.1, 0.5).tolist()]
        yield f"error of the thickness, {name} (mm)", max(errors, key=abs)


PARTS = {part.__name__: part for part in (space, nuclei, freesurfer, rescan, age, phantoms)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds miccai2012/ and freesurfer/")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--out", type=Path, help="keep the results here, and use those that are there")
    args = parser.parse_args()
    with TemporaryDirectory() as scratch:
        scans = Scans(args.data, args.out or Path(scratch))
        for part in args.parts:
            for name, value in PARTS[part](scans):
                print(f"{name}\t{value:.3f}", flush=True)


if __name__ == "__main__":
    main()
