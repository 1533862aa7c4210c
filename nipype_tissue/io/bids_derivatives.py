"""A study's output folder: its shared files, and the record of what each scan's results came from."""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from .. import __version__
from ..core.tissues import TISSUES
from ..errors import InputError
from .atomic import check_writable
from .bids import Study, StudyScan
from .publishing import publish
from .tables import plain, read_json, read_text

_NAME = "nipype-tissue"
_DESCRIPTION = "dataset_description.json"
_RAW = "bids:raw:"
_IGNORED = ("*_report.html", "*_atlases.tsv", "*_volumes.tsv", "*_volumes.json", "*_provenance.json")
_RECORD_KEYS = ("Settings", "Inputs", "Outputs", "Quality")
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


def label_table(labels: Mapping[Any, str]) -> bytes:
    """The text of a ``dseg.tsv``."""
    return "".join(["index\tname\n", *(f"{index}\t{name}\n" for index, name in labels.items())]).encode()


def json_bytes(value: Any) -> bytes:
    """The text of a JSON file."""
    return (json.dumps(plain(value), indent=2) + "\n").encode()


def record_path(out_dir: Path, study: Study, scan: StudyScan) -> Path:
    """Where a scan's record lies: beside its results, whose folders mirror the study's."""
    return out_dir / scan.files[0].parent.relative_to(study.root) / f"{scan.stem}_provenance.json"


def read_record(path: Path) -> dict[str, Any] | None:
    """A scan's record, or None if it is missing or damaged."""
    try:
        record = read_json(path)
    except InputError:
        return None
    whole = isinstance(record, dict) and all(isinstance(record.get(key), dict) for key in _RECORD_KEYS)
    return record if whole else None


def write_record(path: Path, entries: Mapping[str, Any], outputs: Sequence[Path]) -> None:
    """Record a scan as finished, and remove what an earlier run wrote for it and this one has not."""
    digests = {output.name: digest(output) for output in sorted(outputs)}
    stem = path.name.removesuffix("provenance.json")
    for name in (read_record(path) or {}).get("Outputs", {}).keys() - digests.keys():
        if name.startswith(stem) and name == Path(name).name:
            path.with_name(name).unlink(missing_ok=True)
    publish({path: json_bytes({**entries, "Outputs": digests})})


def outputs_intact(path: Path, record: Mapping[str, Any]) -> bool:
    """Whether every result in a record is there, unchanged."""
    return all(digest(path.parent / name) == was for name, was in record["Outputs"].items())


def input_digests(root: Path, paths: Iterable[Path]) -> dict[str, str | None]:
    """Each file's checksum, by its BIDS URI."""
    return {_RAW + path.relative_to(root).as_posix(): digest(path) for path in paths}


def changed_inputs(root: Path, record: Mapping[str, Any]) -> list[str]:
    """The names of a record's inputs that now differ. One whose content DataLad has dropped does not."""
    paths = {root / uri.removeprefix(_RAW): was for uri, was in record["Inputs"].items()}
    return [path.name for path, was in paths.items() if digest(path) not in (was, None)]


def digest(path: Path) -> str | None:
    """The SHA-256 of a file, or of the names and contents in a folder; None if it cannot be read."""
    try:
        if path.is_dir():
            files = [(file.name, digest(file)) for file in sorted(path.iterdir()) if file.is_file()]
            return hashlib.sha256(json.dumps(files).encode()).hexdigest()
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        pass
    return None


def _generators(description: Any) -> list[str]:
    entries = description.get("GeneratedBy") if isinstance(description, dict) else None
    valid = isinstance(entries, list) and all(isinstance(entry, dict) for entry in entries)
    return [entry.get("Name") for entry in entries or []] if valid else []
