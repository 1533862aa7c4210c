"""Accuracy, time and memory of the commands that take ``--atlases``.

python -m benchmarks.atlases {structures,tissues,thick,masks,ants,scaling,heads,demons} DATA
"""

import argparse
import os
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from nipype_tissue.core.fusion import WarpedAtlas, fuse_labels
from nipype_tissue.core.registration import resample
from nipype_tissue.core.volume import Array, Grid, Volume
from nipype_tissue.io import read_labels, read_map, read_mask, read_scan, write_volume
from nipype_tissue.methods import Fusion
from nipype_tissue.workflows import init_atlases_wf, run_workflow

from ._process import run_peer, run_tool
from ._scores import dice, tissue_dice
from .registration import structure_dice

TARGETS = ("1003", "1013", "1014", "1015", "1017", "1023", "1036")
_TISSUES = ("GM", "WM", "ventricles")

Rows = Iterator[dict[str, Any]]


def _cost(*arguments: object) -> dict[str, float]:
    usage = run_tool(*arguments)
    return {"seconds": usage.seconds, "CPU seconds": usage.cpu_seconds, "peak GB": usage.peak_gb}


def structure_atlases(data: Path, folder: Path, count: int = 10) -> Path:
    """A folder of links to MICCAI's atlases with their structure labels, repeated if need be."""
    scans = sorted((data / "miccai2012" / "atlases").glob("*_T1w.nii.gz"))
    folder.mkdir()
    for number in range(count):
        scan = scans[number % len(scans)]
        name = scan.name.partition("_")[0]
        labels = data / "miccai2012" / "structures" / f"{name}_dseg.nii.gz"
        (folder / f"{name}-{number}_T1w.nii.gz").symlink_to(scan)
        (folder / f"{name}-{number}_dseg.nii.gz").symlink_to(labels)
    return folder


def _miccai(data: Path, target: str, suffix: str, folder: str = "targets") -> Path:
    return data / "miccai2012" / folder / f"sub-{target}_{suffix}.nii.gz"


def structures(args: argparse.Namespace, scratch: Path) -> Rows:
    """Mean structure Dice of ``fuse`` with each fusion."""
    atlases = structure_atlases(args.data, scratch / "atlases")
    for target in args.targets:
        truth, row = read_labels(_miccai(args.data, target, "dseg", "structures")).data, {"target": target}
        for fusion in args.fusions:
            options = ("--atlases", atlases, "--fusion", fusion, *_running(args, scratch))
            run_tool("fuse", _miccai(args.data, target, "T1w"), *options)
            row[fusion] = structure_dice(truth, read_labels(scratch / f"sub-{target}_dseg.nii.gz").data)
        yield row


def tissues(args: argparse.Namespace, scratch: Path) -> Rows:
    """Dice over the labelled voxels: ``auto``, ``multi-atlas-map``, and that without its atlas term."""
    paper = ("--method", "multi-atlas-map")
    for target in args.targets:
        truth, row = read_labels(_miccai(args.data, target, "dseg")).data, {"target": target}
        given = (
            "--mask",
            _miccai(args.data, target, "mask"),
            "--atlases",
            args.data / "miccai2012" / "atlases",
        )
        for name, options in {"auto": (), "map": paper, "ablated": (*paper, "--gamma", 0)}.items():
            scan = _miccai(args.data, target, "T1w")
            run_tool("segment", scan, *given, *options, "--no-report", *_running(args, scratch))
            found = read_labels(scratch / f"sub-{target}_dseg.nii.gz").data
            for tissue, score in zip(_TISSUES, tissue_dice(truth, found), strict=True):
                row[f"{name} {tissue}"] = score
        yield row


def masks(args: argparse.Namespace, scratch: Path) -> Rows:
    """Dice of ``strip --atlases`` on the IXI heads."""
    for scan in sorted((args.data / "ixi" / "targets").glob("*_T1w.nii.gz")):
        name = scan.name.partition("_")[0]
        run_tool("strip", scan, "--atlases", args.data / "ixi" / "atlases", *_running(args, scratch))
        truth = read_labels(scan.with_name(f"{name}_mask.nii.gz")).data > 0
        found = read_labels(scratch / f"{name}_desc-brain_mask.nii.gz").data > 0
        yield {"target": name, "dice": dice(truth, found), "kept": float(found[truth].mean())}


def thick(args: argparse.Namespace, scratch: Path) -> Rows:
    """Dice of ``segment`` on targets averaged into 3 mm slices, against each middle slice's labels."""
    for target in args.targets:
        scan, slices = read_scan(_miccai(args.data, target, "T1w")), np.s_[1:-1:3, :, :]
        path = scratch / "thick_T1w.nii"
        write_volume(path, scan.with_data(ndimage.uniform_filter1d(scan.data, 3, axis=0)).crop(slices))
        atlases = args.data / "miccai2012" / "atlases"
        run_tool("segment", path, "--atlases", atlases, "--no-report", *_running(args, scratch))
        truth = read_labels(_miccai(args.data, target, "dseg")).data[slices]
        scores = tissue_dice(truth, read_labels(scratch / "thick_dseg.nii.gz").data)
        yield {"target": target, **dict(zip(_TISSUES, scores, strict=True))}


def ants(args: argparse.Namespace, scratch: Path) -> Rows:
    """Our joint fusion and antspyx's, given the same warped atlases, on one thread in the same cube.

    The cube lies in the left hemisphere, from the putamen out to the temporal and frontal cortex.
    """
    os.environ["ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS"] = "1"
    import ants as antspyx

    def image(data: Array) -> Any:
        return antspyx.from_numpy(data.astype(np.float32))

    atlases = structure_atlases(args.data, scratch / "atlases")
    for target in args.targets:
        workflow = init_atlases_wf(atlases=atlases, num_threads=args.threads)
        workflow.inputs.inputnode.trait_set(
            in_file=str(_miccai(args.data, target, "T1w")),
            mask_file=str(_miccai(args.data, target, "mask")),
            mask_source="given",
        )
        outputs = run_workflow(workflow, work_dir=scratch / "work").outputs
        frame = read_map(outputs["frame"]["frame_file"])
        centre = np.argwhere(frame.data > 0).mean(axis=0) + np.array([0, 10, -40]) / frame.spacing
        # Both see 6 voxels beyond the cube, as they would in a whole brain.
        box = tuple(slice(c - args.side // 2 - 6, c + args.side // 2 + 6) for c in centre.astype(int))
        cube, scan = (slice(6, -6),) * 3, frame.crop(box)
        images = [read_map(path).crop(box).data for path in outputs["rank"]["image_files"]]
        labels = [read_labels(path).crop(box).data for path in outputs["rank"]["label_files"]]
        true = read_labels(_miccai(args.data, target, "dseg", "structures"))
        truth = resample(true, scan.grid, interpolation="nearest").data[cube]

        warped = list(map(WarpedAtlas, images, labels))
        fuse_labels(scan, warped[:2], Fusion())  # Loads the compiled code.
        began = time.process_time()
        ours = fuse_labels(scan, warped, Fusion()).labels[cube]
        row = {"target": target, "ours": structure_dice(truth, ours), "ours s": time.process_time() - began}

        wanted = np.zeros(scan.grid.shape)
        wanted[cube] = scan.data[cube] > 0
        began = time.process_time()
        # antspyx never chooses label 0, so all labels move up by one.
        theirs = antspyx.joint_label_fusion(
            image(scan.data),
            image(wanted),
            list(map(image, images)),
            label_list=[image(part + 1) for part in labels],
            output_prefix=f"{scratch}/ants-{target}/",
        )["segmentation"].numpy()[cube]
        seconds = time.process_time() - began
        yield row | {
            "antspyx": structure_dice(truth, np.maximum(theirs.astype(int) - 1, 0)),
            "antspyx s": seconds,
        }


def scaling(args: argparse.Namespace, scratch: Path) -> Rows:
    """Time and memory of ``fuse`` with 3, 10 and 30 atlases."""
    for count in 3, 10, 30:
        atlases = structure_atlases(args.data, scratch / f"atlases-{count}", count)
        options = ("--atlases", atlases, "-o", scratch, "--threads", args.threads)
        yield {
            "atlases": str(count),
            **_cost("fuse", _miccai(args.data, "1013", "T1w"), *options),
        }


def heads(args: argparse.Namespace, scratch: Path) -> Rows:
    """Time and memory from a raw head to all outputs, with five whole-head 1 mm atlases.

    The atlases are IXI's, resampled to 1 mm and model-labelled by ``segment``.
    """
    atlases = scratch / "atlases"
    atlases.mkdir()
    for path in sorted((args.data / "ixi" / "atlases").glob("*_T1w.nii.gz")):
        name, scan = path.name.partition("_")[0], read_scan(path)
        run_tool("segment", path, "-o", scratch, "--no-report", "--threads", args.threads)
        parts: dict[str, Volume] = {
            "T1w": scan,
            "dseg": read_labels(scratch / f"{name}_dseg.nii.gz"),
            "mask": read_mask(scratch / f"{name}_desc-brain_mask.nii.gz", scan),
        }
        grid = Grid(tuple(2 * n for n in scan.grid.shape), scan.affine @ np.diag([0.5, 0.5, 0.5, 1]))
        for suffix, part in parts.items():
            fine = resample(part, grid, interpolation="linear" if suffix == "T1w" else "label")
            write_volume(atlases / f"{name}_{suffix}.nii.gz", fine)
    head, truth = (args.data / "brainweb" / f"{name}.nii.gz" for name in ("pn3rf20_T1w", "truth_dseg"))
    for method in "auto", "multi-atlas-map":
        options = ("--atlases", atlases, "--method", method, "-o", scratch, "--threads", args.threads)
        row: dict[str, Any] = {"method": method, **_cost("segment", head, *options)}
        true, found = read_labels(truth).data, read_labels(scratch / "pn3rf20_dseg.nii.gz").data
        yield row | {name: dice(true == label, found == label) for label, name in enumerate(("GM", "WM"), 1)}


def demons(args: argparse.Namespace, scratch: Path) -> Rows:
    """The yardstick for ``heads``: one registration by ANTs' affine and ITK's demons."""
    atlas = (_miccai(args.data, "1000", "T1w", "atlases"), _miccai(args.data, "1000", "dseg", "structures"))
    usage = run_peer("demons", _miccai(args.data, "1013", "T1w"), *atlas, scratch, threads=args.threads)
    yield {"peer": "demons", "seconds": usage.seconds}


def _running(args: argparse.Namespace, scratch: Path) -> Sequence[Any]:
    return "-o", scratch, "-w", scratch / "work", "--threads", args.threads


def main() -> None:
    experiments = {
        run.__name__: run for run in (structures, tissues, thick, masks, ants, scaling, heads, demons)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiment", choices=experiments)
    parser.add_argument(
        "data", type=lambda text: Path(text).absolute(), help="holds miccai2012/, ixi/ and brainweb/"
    )
    parser.add_argument("--targets", nargs="+", default=TARGETS, help="of MICCAI's")
    parser.add_argument("--side", type=int, default=28, help="of the cube that antspyx is given, in voxels")
    parser.add_argument("--fusions", nargs="+", default=["vote", "patch", "joint"])
    parser.add_argument("--threads", type=int, default=2)
    args = parser.parse_args()
    rows: list[list[float]] = []
    with tempfile.TemporaryDirectory() as scratch:
        for row in experiments[args.experiment](args, Path(scratch)):
            if not rows:
                print(*row, sep="\t")
            name, *values = row.values()
            print(name, *(f"{value:.4g}" for value in values), sep="\t", flush=True)
            rows.append(values)
    if "target" in row:
        print("mean", *(f"{value:.4g}" for value in np.mean(rows, axis=0)), sep="\t")


if __name__ == "__main__":
    main()
