"""A study's output folder, and the files that all of its scans share."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

from ... import __version__
from ...core.tissues import TISSUES
from ...errors import InputError
from ..files.atomic import check_writable
from ..results.publishing import publish
from ..results.table import Result
from ..tables.labels import label_table
from ..tables.text import json_bytes, read_json, read_text
from .provenance import digest, read_records, recorded_inputs

_NAME = "nipype-tissue"
_DESCRIPTION = "dataset_description.json"
# BIDS has no name for a result with any other suffix. None stands for a scan's contrast.
_OFFICIAL = ("dseg", "probseg", "mask", None)
_IGNORED = ("*_provenance.json", "*_lut.txt", "*_change.*", "*_lesionfrequency.*", "group_thumbnails")
_README = """Brain masks, tissue labels, partial-volume fractions and volumes, made by nipype-tissue.

*_dseg.nii.gz                1 grey matter, 2 white matter, 3 CSF (dseg.tsv)
*_label-*_probseg.nii.gz     each tissue's map; the sidecar says whether of fractions or of posteriors
*_desc-brain_mask.nii.gz     the brain and the CSF around it
*_desc-preproc_*.nii.gz      the bias-corrected scans
*_volumes.tsv                volumes in mL
*_measures.tsv               intracranial volume, ventricles, lesions and other measures
*_lesions.tsv                each white-matter lesion's volume and place
*_report.html                the quality report, with a methods paragraph to cite
*_provenance.json            the settings, and the checksums of the inputs and the results
"""


def check_out_dir(out_dir: Path, root: Path) -> None:
    """Refuse an unwritable folder, or one with raw data, another program's results or another study's."""
    place = out_dir.resolve()
    if place == root or (place.is_relative_to(root) and place.relative_to(root).parts[0].startswith("sub-")):
        raise InputError(
            f"{out_dir} holds the raw data; write to {root / 'derivatives' / _NAME} or elsewhere"
        )
    described = out_dir / _DESCRIPTION
    description = read_json(described) if described.exists() else {}
    if described.exists() and _NAME not in _generators(description):
        raise InputError(f"{out_dir} holds a data set that {_NAME} did not make; write to {out_dir / _NAME}")
    if evidence := _sign_of_another_study(out_dir, root, description):
        raise InputError(
            f"{out_dir} holds the results of another study: {evidence}; "
            "write to another folder, or remove the old results if they are to be replaced"
        )
    check_writable(out_dir)


def study_name(root: Path) -> str | None:
    """The name in a study's description, if it can be read."""
    with suppress(InputError, LookupError, TypeError):
        return str(read_json(root / _DESCRIPTION)["Name"]).strip() or None
    return None


def _sign_of_another_study(out_dir: Path, root: Path, description: dict[str, Any]) -> str | None:
    """The place alone does not tell: studies are moved, and a container mounts each at the same path."""
    earlier_root, earlier_name = _linked_root(out_dir, description), description.get("SourceName")
    renamed = earlier_name and study_name(root) not in (earlier_name, None)
    if earlier_root == root and not renamed:
        return None
    scans = dict(next(iter(recorded_inputs(record).items())) for record in read_records(out_dir).values())
    now = {path: digest(root / path) for path in scans}
    same = [path for path, was in scans.items() if now[path] == was]
    different = [path for path, was in scans.items() if now[path] not in (was, None)]
    # A study that was moved may also have had a few scans replaced.
    if different and (renamed or len(different) > len(same)):
        return f"they were made from another {different[0].name}"
    return f"they were made from {earlier_name!r}" if renamed and scans and not same else None


def _linked_root(out_dir: Path, description: dict[str, Any]) -> Path | None:
    with suppress(LookupError, TypeError, AttributeError):
        link = description["DatasetLinks"]["raw"]
        return (
            out_dir.resolve() / (url2pathname(urlsplit(link).path) if link.startswith("file:") else link)
        ).resolve()
    return None


def write_shared_files(out_dir: Path, root: Path, results: Iterable[Result]) -> None:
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
    }
    if any(root.glob("sub-*")):  # Otherwise only the results are left, and they stay those of their study.
        description["DatasetLinks"] = {**before.get("DatasetLinks", {}), "raw": link}
        if name := study_name(root):
            description["SourceName"] = name
    unofficial = [*(f"*_{row.suffix}.*" for row in results if row.suffix not in _OFFICIAL), *_IGNORED]
    patterns = read_text(ignored).splitlines() if ignored.exists() and ignored.stat().st_size else []
    contents = {
        described: json_bytes(description),
        ignored: "".join(f"{line}\n" for line in dict.fromkeys([*patterns, *unofficial])).encode(),
        out_dir / "dseg.tsv": label_table(dict(enumerate(TISSUES, 1))),
    }
    publish(contents if any(out_dir.glob("README*")) else {**contents, readme: _README.encode()})


def _generators(description: Any) -> list[str]:
    entries = description.get("GeneratedBy") if isinstance(description, dict) else None
    valid = isinstance(entries, list) and all(isinstance(entry, dict) for entry in entries)
    return [entry.get("Name") for entry in entries or []] if valid else []
