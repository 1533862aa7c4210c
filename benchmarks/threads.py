"""What a second thread gains in denoising, initialisation, HMRF-EM and fractions. Run nothing beside it.

python -m benchmarks.threads SCAN MASK
"""

import argparse
import multiprocessing
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from nipype_tissue.core import use_threads
from nipype_tissue.core.denoising import denoise, estimate_noise
from nipype_tissue.core.partial_volume import estimate_fractions
from nipype_tissue.core.segmentation import Priors, fit_tissues, initialise
from nipype_tissue.core.stripping import align_template
from nipype_tissue.core.volume import Array, Volume
from nipype_tissue.interfaces import Denoise, InitialiseTissues, PartialVolume, SegmentTissues
from nipype_tissue.io import Scan, read_mask, read_scan, write_image, write_volume
from nipype_tissue.io.template import read_template
from nipype_tissue.methods import METHODS

from ._tables import table

_ROUNDS = 21


def _on_arrays(scan: Volume, mask: Array, priors: Priors, threads: int) -> None:
    with use_threads(threads), threadpool_limits(1):
        noise = estimate_noise(scan.data, mask)
        images = scan.with_data(denoise(scan.data, mask, noise)[None])
        labels = initialise(images, mask, strategy="priors", priors=priors, flatten=True)
        estimate_fractions(
            fit_tissues(images, mask, labels, METHODS["auto"], noise=[noise], priors=priors).fit
        )


def _on_files(scan: Scan, mask: Array, priors: Priors, folder: Path) -> Callable[[int], None]:
    """The inputs are uncompressed, as a workflow's are."""
    scan_file = str(write_image(folder / "scan.nii", scan.data, scan))
    mask_file = str(write_image(folder / "mask.nii", mask, scan))
    prior_files = [
        str(write_volume(folder / f"prior_{number}.nii", priors.tissues.with_data(prior)))
        for number, prior in enumerate(priors.tissues.data)
    ]

    def run(threads: int) -> None:
        brain = {"mask_file": mask_file, "num_threads": threads}
        with tempfile.TemporaryDirectory(dir=folder) as work:
            clean = Denoise(in_files=scan_file, **brain).run(work).outputs.out_files
            brain["prior_files"] = prior_files
            first = InitialiseTissues(in_files=clean, strategy="priors", flatten=True, **brain).run(work)
            labels_file = first.outputs.labels_file
            fit = SegmentTissues(in_files=scan_file, denoised_files=clean, labels_file=labels_file, **brain)
            fit_file = fit.run(work).outputs.fit_file
            PartialVolume(fit_file=fit_file, reference_file=scan_file, num_threads=threads).run(work)

    return run


def _seconds(stage: Callable[[int], None], threads: int) -> float:
    began = time.perf_counter()
    stage(threads)
    return time.perf_counter() - began


def _seconds_beside_a_twin(stage: Callable[[int], None]) -> float:
    """Half of one thread's time while another process does the same: two cores with nothing to share."""

    def repeat() -> None:
        while True:
            stage(1)

    twin = multiprocessing.get_context("fork").Process(target=repeat, daemon=True)
    twin.start()
    try:
        stage(1)  # Both first copy the pages that the fork left shared.
        return _seconds(stage, 1) / 2
    finally:
        twin.kill()
        twin.join()


def thread_table(scan_file: Path, mask_file: Path) -> str:
    """Medians over rounds in which one and two cores take turns."""
    scan, template = read_scan(scan_file), read_template()
    mask = read_mask(mask_file, scan).data
    priors = Priors(align_template(scan, template, mask=mask).warp(template.tissues))
    arrays, rows = partial(_on_arrays, scan, mask, priors), []
    with tempfile.TemporaryDirectory() as folder:
        files = _on_files(scan, mask, priors, Path(folder))
        cases: dict[str, tuple[Callable[[int], None], Callable[[], float]]] = {
            "**the stage, on arrays**": (arrays, partial(_seconds, arrays, 2)),
            "its four interfaces, which also read and write files": (files, partial(_seconds, files, 2)),
            "the machine's own limit: two scans in two processes": (
                arrays,
                partial(_seconds_beside_a_twin, arrays),
            ),
        }
        for name, (stage, on_two_cores) in cases.items():
            stage(1)
            one, two = np.transpose([(_seconds(stage, 1), on_two_cores()) for _ in range(_ROUNDS)])
            low, high = np.quantile(one / two, [0.25, 0.75])
            medians = np.median(one), np.median(two), np.median(one) / np.median(two)
            rows.append([name, *(f"{x:.2f}" for x in medians), f"{low:.2f} to {high:.2f}"])
    return table(["seconds per scan", "one core", "two cores", "speed-up", "middle half of the rounds"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scan", type=Path)
    parser.add_argument("mask", type=Path)
    args = parser.parse_args()
    print(thread_table(args.scan, args.mask))


if __name__ == "__main__":
    main()
