"""A study's results as a participant level would leave them, with no scan segmented."""

import nibabel as nb
import numpy as np

from nipype_tissue.io import StudyScan, write_tsv
from nipype_tissue.io.bids import provenance
from tests.studies import place

_RADII = np.linalg.norm(np.indices((12, 12, 12)) - 5.5, axis=0)
_LABELS = np.select([_RADII < 3, _RADII < 4.5, _RADII < 5.5], [2, 1, 3]).astype(np.uint8)


def add_results(
    raw, out, stem, *, gm=650.0, tiv=1500.0, snr=20.0, mm=(1, 1, 1), contrast="T1w", warnings=(), **tables
):
    """``tables`` have further rows for ``measures``, or those of ``regions``."""
    scan = StudyScan((place(raw, f"{stem}_{contrast}.nii"),))
    scan.files[0].write_text(stem)
    volumes = {"GM": gm, "WM": tiv / 3, "CSF": tiv / 5}
    volumes["total"] = sum(volumes.values())
    quality = {
        "volumes_ml": volumes,
        "shares": {name: volume / volumes["total"] for name, volume in volumes.items()},
        "fit": 0.7,
        "channels": [{"contrast": contrast, "snr": snr, "cnr": snr / 8, "cjv": 10 / snr}],
    }
    tables["measures"] = [{"name": "tiv", "value": tiv, "unit": "mL"}, *tables.get("measures", ())]
    outputs = [write_tsv(place(out, f"{stem}_{name}.tsv"), rows) for name, rows in tables.items()]
    for name, data in ("dseg", _LABELS), (f"desc-preproc_{contrast}", np.float32([0, 60, 90, 20])[_LABELS]):
        outputs.append(place(out, f"{stem}_{name}.nii.gz"))
        nb.Nifti1Image(data, np.diag([*mm, 1])).to_filename(outputs[-1])
    entries = {
        "Settings": {"method": "auto"},
        "Inputs": provenance.input_digests(raw, scan.sources),
        "Warnings": list(warnings),
        "Quality": quality,
    }
    provenance.write_record(place(out, f"{stem}_provenance.json"), entries, outputs)
