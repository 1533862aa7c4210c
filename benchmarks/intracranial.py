"""Print the accuracy of the intracranial volume and the ventricles.

python -m benchmarks.intracranial DATA [real] [simulated]
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import nibabel as nb
import numpy as np

from nipype_tissue import segment
from nipype_tissue.io.tables.text import read_table
from training.simulator.head import Head
from training.simulator.scan import simulate

from ._scores import BRAINWEB_CAVITY

# The network was not trained on these heads.
_SIMULATED = (("03", "T1w"), ("08", "T1w"), ("16", "T1w"), ("13", "T2w"), ("08", "FLAIR"), ("13", "PDw"))
_VENTRICLES = (4, 5, 14, 15, 31, 43, 44, 63)


def _measures(image: Any) -> dict[str, Any]:
    return segment(image, report=False, threads=1).measures


def _millilitres(path: Path, labels: tuple[int, ...]) -> float:
    image: Any = nb.load(path)
    return float(np.isin(image.dataobj, labels).sum() * np.prod(image.header.get_zooms()) / 1000)


def _against(found: float, reference: float) -> str:
    return f"{found:.1f} mL against {reference:.1f} ({found / reference - 1:+.1%})"


def real(data: Path) -> Iterator[str]:
    """BrainWeb's truth, the agreement of one person's contrasts, and FreeSurfer's opinion."""
    truth = _millilitres(data / "brainweb/head_classes.nii.gz", BRAINWEB_CAVITY)
    for scan in "pn3rf20", "pn7rf20":
        yield f"BrainWeb {scan}: {_against(_measures(data / f'brainweb/{scan}_T1w.nii.gz')['tiv'], truth)}"
    for person in "glioma", "ms":
        found = [_measures(data / f"clinical/{person}_{c}.nii.gz")["tiv"] for c in ("T1w", "T2w", "FLAIR")]
        yield f"{person}, T1w, T2w, FLAIR: {np.round(found)} mL, range {np.ptp(found) / np.mean(found):.1%}"
    for row in read_table(data / "freesurfer/measures.tsv"):
        measures = _measures(data / f"freesurfer/{row['id']}_T1w.nii.gz")
        ventricles = _millilitres(data / f"freesurfer/{row['id']}_regions.nii.gz", _VENTRICLES)
        yield (
            f"FreeSurfer {row['id']}: eTIV {_against(measures['tiv'], float(row['etiv_ml']))}; "
            f"ventricles {_against(measures['ventricles'], ventricles)}"
        )


def simulated(data: Path) -> Iterator[str]:
    """The error, and the change when the brain shrinks by a tenth in the same skull."""
    errors, changes = [], []
    for number, contrast in _SIMULATED:
        head = Head.from_file(data / f"label_maps/head-{number}_dseg.nii.gz")
        scan = simulate(head, contrast)
        found, shrunk = (
            _measures(scan.image),
            _measures(simulate(head.with_smaller_brain(0.1), contrast).image),
        )
        errors.append(found["tiv"] / scan.volumes["tiv"] - 1)
        changes.append(shrunk["tiv"] / found["tiv"] - 1)
        ventricles = scan.volumes["ventricles"]
        yield (
            f"head {number}, {contrast}: {_against(found['tiv'], scan.volumes['tiv'])}; "
            f"smaller brain {changes[-1]:+.2%}; ventricles {_against(found['ventricles'], ventricles)}"
        )
    yield f"mean absolute error {np.abs(errors).mean():.1%}, and change {np.abs(changes).mean():.2%}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of reference data")
    parser.add_argument("parts", nargs="*", default=["real", "simulated"])
    arguments = parser.parse_args()
    for part in arguments.parts:
        for line in {"real": real, "simulated": simulated}[part](arguments.data):
            print(line, flush=True)
