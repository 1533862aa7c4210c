"""Where a study's white-matter lesions lie, in the template's space."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .. import __version__
from ..core.volume import Volume
from ..io.bids import provenance
from ..io.files.names import sidecar_path
from ..io.images.maps import read_aligned
from ..io.images.spaces import TEMPLATE, parse_spaces
from ..io.results.contents import ImageContent
from ..io.results.publishing import publish
from ..io.tables.text import json_bytes
from ._group_entries import Entry

_MAP = re.compile(rf".*_space-({TEMPLATE}(?:_res-0?[12])?)_desc-lesion_probseg\.nii\.gz")
_VALUES = "the share of these scans in which over half of the voxel is white-matter lesion"


def write_lesion_frequency(entries: Sequence[Entry], out_dir: Path, prefix: str) -> list[str]:
    """A map for each space in which any scan has one. Scans are read one at a time. Returns warnings."""
    maps: dict[str, list[tuple[Entry, Path]]] = {}
    for entry in entries:
        for match in filter(None, map(_MAP.fullmatch, entry.record["Outputs"])):
            path = entry.record_file.with_name(Path(match[0]).name)
            sound = provenance.digest(path) == entry.record["Outputs"][match[0]]
            maps.setdefault(match[1], []).extend([(entry, path)] * sound)

    written, warnings = set(), []
    for label, sources in maps.items():
        file = out_dir / f"{prefix}_space-{label}_lesionfrequency.nii.gz"
        if lacking := len(entries) - len(sources):
            warnings.append(
                f"The lesion frequency in {label} leaves out {lacking} of {len(entries)} scans, whose map in "
                "that space is missing or has changed; run the participant level with --output-spaces."
            )
        if not sources:
            continue
        (space,) = parse_spaces(label.replace("_", ":"))
        counts = Volume(np.zeros(space.grid.shape, np.float32), space.grid.affine)
        for _, path in sources:
            counts.data[read_aligned(path, counts) > 0.5] += 1
        scans = [entry.stem for entry, _ in sources]
        sidecar = {"Software": f"nipype-tissue {__version__}", "Values": _VALUES, "Scans": scans}
        image = ImageContent(file.name, counts.data / len(sources), space.geometry)
        publish({file: image, sidecar_path(file): json_bytes(sidecar)})
        written.add(file)
    # Like the table, the maps are of the results as they are now.
    for file in set(out_dir.glob(f"{prefix}_space-{TEMPLATE}*_lesionfrequency.nii.gz")) - written:
        file.unlink()
        sidecar_path(file).unlink(missing_ok=True)
    return warnings
