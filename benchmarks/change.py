"""Change between visits: steadiness, sensitivity, lesions, and cost.

python -m benchmarks.change DATA [PART ...] [--work DIR]

Scans and segmentations are kept in the work folder: remove its *.visit files after a change of the model.
"""

import argparse
import pickle
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import nibabel as nb
import numpy as np

from nipype_tissue import segment
from nipype_tissue.core.volume import Array
from nipype_tissue.io import read_labels, read_scan
from nipype_tissue.io.results.visits import VisitResults, read_visit
from nipype_tissue.pipeline import computing
from nipype_tissue.pipeline.change import measure_change
from nipype_tissue.pipeline.visits import align_visits
from training.simulator.arrays import touching
from training.simulator.head import Head
from training.simulator.scan import simulate

from ._process import run_tool
from ._rescans import drifted, rescanned, shrunk
from ._scores import lesion_f1
from ._tables import slashed, table

Row = tuple[str, str, str, str]
_HEADER = ("pair", "true change", "longitudinal", "subtracting")
_HEADS = ("sub-02", "sub-07")
_LABEL_MAP = "head-16"
_TISSUES = ("brain", "GM", "WM", "ventricles")
_HIPPOCAMPI = ("Left-Hippocampus", "Right-Hippocampus")


@dataclass(frozen=True)
class Pair:
    record: dict[str, Any]
    lesions: Array

    def found(self, name: str) -> float:
        return 100 * (self.record["ratios"][name] - 1)

    def subtracted(self, name: str) -> float:
        before, after = (figures[name][0] for figures in self.record["figures"])
        return 100 * (after / before - 1)

    def row(self, title: str, names: tuple[str, ...], truth: list[float] | None = None) -> Row:
        cells = [truth or [0] * len(names), map(self.found, names), map(self.subtracted, names)]
        true, found, subtracted = (slashed(values, "+.2f") for values in cells)
        named = title if names == _TISSUES else f"{title}: {' / '.join(names)}"
        return named, true if truth else "0", found, subtracted


@dataclass(frozen=True)
class Bench:
    data: Path
    work: Path

    def scan(self, name: str, make: Callable[[], Any]) -> Path:
        if not (path := self.work / f"{name}.nii.gz").exists():
            make().to_filename(path)
        return path

    def visit(self, scan: Path, regions: bool) -> VisitResults:
        if not (path := self.work / f"{scan.name}{'-regions' * regions}.visit").exists():
            result = segment(scan, regions=regions, thickness=regions, report=False, threads=1)
            path.write_bytes(pickle.dumps(read_visit(result._outputs)))
        return pickle.loads(path.read_bytes())

    def pair(self, *scans: Path, regions: bool = False) -> Pair:
        before, after = (self.visit(scan, regions) for scan in scans)
        with computing(1):
            (pose,) = align_visits(map(read_scan, scans)).matrices
            interval = measure_change(before, after, pose, stems=["a", "b"], report=False)
        return Pair(interval.record, interval.maps["lesion_change_file"].data)

    def made_visits(self, head: str) -> tuple[Path, Path, Path, Path]:
        """Two rescans of a real head, and the second with a brain 1 % smaller, and with 1 % of drift."""
        image, brain = (
            nb.load(self.data / "freesurfer" / f"{head}_{end}.nii.gz") for end in ("T1w", "regions")
        )
        first, second = (self.scan(f"{head}_{n}_T1w", partial(rescanned, image, n)) for n in range(2))
        smaller = self.scan(f"{head}_shrunk_T1w", lambda: rescanned(shrunk(image, brain, 1), 1))
        return first, second, smaller, self.scan(f"{head}_drifted_T1w", lambda: drifted(nb.load(second), 1))


def made(bench: Bench) -> Iterator[Row]:
    for head in _HEADS:
        first, second, smaller, larger = bench.made_visits(head)
        rescan, whole = bench.pair(first, second), bench.pair(first, smaller)
        yield rescan.row(f"{head}, rescanned twice", _TISSUES)
        yield "its changed lesions", "0", str(sum(rescan.record["lesion_counts"])), ""
        yield whole.row(f"{head}, one shrunk by 1 %", _TISSUES[:1], [-1])
        if head == _HEADS[0]:
            yield bench.pair(first, larger).row(f"{head}, one drifted by 1 %", _TISSUES[:1])
            back, step = bench.pair(smaller, first), bench.pair(second, smaller)
            yield "the shrunk pair, there and back: brain", "0", f"{_chained(whole, back):+.4f}", "0"
            missed = _chained(rescan, step) - whole.found("brain")
            yield "three visits, two steps less the whole: brain", "0", f"{missed:+.3f}", "0"


def _chained(*pairs: Pair) -> float:
    return 100 * (float(np.prod([pair.record["ratios"]["brain"] for pair in pairs])) - 1)


def real(bench: Bench) -> Iterator[Row]:
    scans = (bench.data / "miccai2012" / "targets" / f"sub-{n}_T1w.nii.gz" for n in (1003, 1023))
    stripped, title = bench.pair(*scans, regions=True), "MICCAI 1003 and 1023, real rescans"
    yield stripped.row(title, _TISSUES)
    yield stripped.row("the same", (*_HIPPOCAMPI, "mean_thickness"))
    own = stripped.record["figures"]
    regions = [
        name
        for name in stripped.record["ratios"]
        if name not in _TISSUES and own[0].get(name, [0])[0] and own[1].get(name, [0])[0]
    ]
    found, subtracted = (
        np.percentile(np.abs(list(map(f, regions))), 90) for f in (stripped.found, stripped.subtracted)
    )
    yield "nine of its regions in ten stay within", "0", f"{found:.1f}", f"{subtracted:.1f}"
    thick = bench.pair(
        bench.data / "heads/thick_sagittal_T1w.nii.gz", bench.data / "visits/thick_sagittal_again_T1w.nii.gz"
    )
    yield thick.row("4.8 mm slices, a real rescan lying on the side", _TISSUES)
    counts = [sum(pair.record["lesion_counts"]) for pair in (stripped, thick)]
    yield "both real rescans: changed lesions", "0", slashed(counts, "d"), ""


class _SmallerHippocampus(Head):
    def lost_cortex(self) -> Array:
        """A twentieth of the left one, from where it meets the CSF."""
        left = self.labels == 17
        layer = left & touching(self.where("csf", "ventricles"))
        return layer * np.float32(0.05 * left.sum() / layer.sum())


def simulated(bench: Bench) -> Iterator[Row]:
    source = bench.data / "label_maps" / f"{_LABEL_MAP}_dseg.nii.gz"
    head = Head.from_file(source)
    volumes = cache(lambda name: simulate(heads[name]).volumes)
    heads = {"same": head, "ventricles": head.with_larger_ventricles(1.1)}
    heads["cortex"] = head.with_less_gm(0.02 * head.where("cortex").sum() / (1000 * volumes("same")["GM"]))
    heads["hippocampus"] = _SmallerHippocampus(head.labels, head.affine)

    def scan(name: str, contrast: str) -> Path:
        seed = list(heads).index(name)
        return bench.scan(
            f"{name}_{contrast}",
            lambda: rescanned(simulate(heads[name], contrast, noise=0.015, seed=seed).image, seed),
        )

    def truth(name: str) -> list[float]:
        was, now = ({**one, "brain": one["GM"] + one["WM"]} for one in map(volumes, ("same", name)))
        return [100 * (now[tissue] / was[tissue] - 1) for tissue in _TISSUES]

    for contrast in "T1w", "FLAIR":
        first, regions = scan("same", contrast), contrast == "T1w"
        thinner = bench.pair(first, scan("cortex", contrast), regions=regions)
        yield thinner.row(f"simulated {contrast}, 2 % less cortex", _TISSUES, truth("cortex"))
        if regions:
            yield thinner.row("the same", ("mean_thickness", *_HIPPOCAMPI), [-2, 0, 0])
            smaller = bench.pair(first, scan("hippocampus", contrast), regions=True)
            names = (*_HIPPOCAMPI, "Left-Amygdala")
            yield smaller.row("simulated T1w, 5 % less of one hippocampus", names, [-5, 0, 0])
        wider = bench.pair(first, scan("ventricles", contrast))
        yield wider.row(f"simulated {contrast}, 10 % larger ventricles", _TISSUES, truth("ventricles"))


def lesions(bench: Bench) -> Iterator[Row]:
    for subject in "sub-01", "sub-19":
        stem = bench.data / "visits" / subject
        found = bench.pair(*(Path(f"{stem}_ses-{n}_FLAIR.nii.gz") for n in (1, 2))).lesions > 0
        labels = read_labels(f"{stem}_ses-2_change.nii.gz")
        scores = lesion_f1(labels.data > 0, found, labels.grid.voxel_ml)
        yield f"changed lesions of {subject}: F1 / recall / precision", "", slashed(scores, ".2f"), ""


def ants_jacobian(bench: Bench) -> Iterator[Row]:
    """SyN at antspyx's defaults. The change is its Jacobian, affine included, over our earlier brain."""
    import ants

    first, second, smaller, larger = bench.made_visits(_HEADS[0])
    changes, seconds = [], []
    for earlier, later in (first, second), (first, smaller), (smaller, first), (first, larger):
        visit, began = bench.visit(earlier, False), time.process_time()
        brain = visit.images.brain()
        nb.Nifti1Image(brain.data, brain.affine).to_filename(bench.work / "brain.nii")
        share = ants.image_read(str(bench.work / "brain.nii"))
        fixed = ants.resample_image_to_target(ants.image_read(str(earlier)), share)
        warp, affine = ants.registration(
            fixed, ants.image_read(str(later)), "SyN", outprefix=str(bench.work / "ants")
        )["fwdtransforms"]
        jacobian = ants.create_jacobian_determinant_image(fixed, warp, geom=True).numpy()
        scale = np.linalg.det(ants.read_transform(affine).parameters[:9].reshape(3, 3))
        changes.append(100 * (scale * np.average(jacobian, weights=share.numpy()) - 1))
        seconds.append(time.process_time() - began)
    title = f"ANTs' Jacobian, {np.mean(seconds):.0f} s: {_HEADS[0]} rescanned / shrunk / reversed / drifted"
    yield title, "0 / -1.00 / +1.01 / 0", f"ANTs: {slashed(changes, '+.2f')}", ""


def cost(bench: Bench) -> Iterator[Row]:
    first, second, smaller, _ = bench.made_visits(_HEADS[0])
    common = "-o", bench.work / "out", "--threads", 1
    one = run_tool("segment", first, *common)
    for scans in (first, second), (first, second, smaller) * 3 + (second,):
        usage = run_tool("longitudinal", *(word for scan in scans for word in ("--visit", scan)), *common)
        cell = f"{usage.cpu_seconds / one.cpu_seconds:.1f}; {usage.peak_gb:.2f}"
        yield f"{len(scans)} visits: CPU time in runs of segment; peak GB", "", cell, ""


_PARTS = {part.__name__: part for part in (made, real, simulated, lesions, ants_jacobian, cost)}


def change_table(data: Path, work: Path) -> str:
    """The manual's table, from new segmentations."""
    bench = Bench(data, work / "change")
    bench.work.mkdir(parents=True, exist_ok=True)
    for kept in bench.work.glob("*.visit"):
        kept.unlink()
    return table(_HEADER, [row for part in _PARTS.values() for row in part(bench)])


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(_PARTS)} (default: all)")
    parser.add_argument("--work", type=Path, default=Path("build/benchmarks/change"))
    args = parser.parse_args()
    if unknown := set(args.parts) - _PARTS.keys():
        parser.error(f"there is no part {unknown.pop()}")
    args.work.mkdir(parents=True, exist_ok=True)
    bench = Bench(args.data.absolute(), args.work.absolute())
    print(table(_HEADER, []), end="")
    for part in args.parts or _PARTS:
        for row in _PARTS[part](bench):
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
