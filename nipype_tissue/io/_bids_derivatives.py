"""A study's output folder, and the files that all of its scans share."""

import os
from pathlib import Path
from typing import Any

from .. import __version__
from ..core.tissues import TISSUES
from ..errors import InputError
from ._atomic import check_writable
from ._label_tables import label_table
from ._publishing import publish
from .tables import json_bytes, read_json, read_text

_NAME = "nipype-tissue"
_DESCRIPTION = "dataset_description.json"
_IGNORED = ("*_report.html", "*_atlases.tsv", "*_volumes.tsv", "*_volumes.json", "*_provenance.json")
_README = """Brain masks, tissue labels, partial-volume fractions and volumes, made by nipype-tissue.

*_dseg.nii.gz                1 grey matter, 2 white matter, 3 CSF (dseg.tsv)
*_label-*_probseg.nii.gz     each tissue's map; the sidecar says whether of fractions or of posteriors
*_desc-brain_mask.nii.gz     the brain and the CSF around it
*_desc-preproc_*.nii.gz      the bias-corrected scans
*_volumes.tsv                volumes in mL
*_report.html                the quality report, with a methods paragraph to cite
*_provenance.json            the settings, and the checksums of the inputs and the results
"""


def check_out_dir(out_dir: Path, root: Path) -> None:
    """Refuse a folder that cannot be written to, or that holds raw data or another program's."""
    place = out_dir.resolve()
    if place == root or (place.is_relative_to(root) and place.relative_to(root).parts[0].startswith("sub-")):
        raise InputError(
            f"{out_dir} holds the raw data; write to {root / 'derivatives' / _NAME} or elsewhere"
        )
    if (out_dir / _DESCRIPTION).exists() and _NAME not in _generators(read_json(out_dir / _DESCRIPTION)):
        raise InputError(f"{out_dir} holds a data set that {_NAME} did not make; write to {out_dir / _NAME}")
    check_writable(out_dir)


def write_shared_files(out_dir: Path, root: Path) -> None:
    """Write what every job would write alike, atomically, and keep what the user has added."""
    check_out_dir(out_dir, root)
    described, ignored, readme = (out_dir / name for name in (_DESCRIPTION, ".bidsignore", "README"))
    before = read_json(described) if described.exists() else {}
    # A relative link survives the move of a study that holds its derivatives.
    place = out_dir.resolve()
    link = Path(os.path.relpath(root, place)).as_posix() if place.is_relative_to(root) else root.as_uri()
    others = [entry for entry in before.get("GeneratedBy", []) if entry.get("Name") != _NAME]
    description = {
        "Name": "Brain masks, tissues and volumes",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        **before,
        "GeneratedBy": [{"Name": _NAME, "Version": __version__}, *others],
        "SourceDatasets": before.get("SourceDatasets", [{"URL": root.as_uri()}]),
        "DatasetLinks": {**before.get("DatasetLinks", {}), "raw": link},
    }
    patterns = read_text(ignored).splitlines() if ignored.exists() and ignored.stat().st_size else []
    contents = {
        described: json_bytes(description),
        ignored: "".join(f"{line}\n" for line in dict.fromkeys([*patterns, *_IGNORED])).encode(),
        out_dir / "dseg.tsv": label_table(dict(enumerate(TISSUES, 1))),
    }
    publish(contents if any(out_dir.glob("README*")) else {**contents, readme: _README.encode()})


def _generators(description: Any) -> list[str]:
    entries = description.get("GeneratedBy") if isinstance(description, dict) else None
    valid = isinstance(entries, list) and all(isinstance(entry, dict) for entry in entries)
    return [entry.get("Name") for entry in entries or []] if valid else []
