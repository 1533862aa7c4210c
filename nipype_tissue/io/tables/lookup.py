"""The names and colours of an atlas's regions, as BIDS, FreeSurfer, FSL and CAT12 keep them."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from ...errors import InputError
from ..files.readable import read_start
from .labels import label_rows
from .text import read_text

_INDEX = ("index", "roiid", "component", "id", "label")
_NAME = ("name", "roiname", "difumo_names", "label_name", "region", "label", "roiabbr", "abbreviation")
_COLOUR = ("color", "roicolor", "colour")
_NUMBER = r"\s+(\d+\.?\d*)"
_LINES = (
    re.compile(rf"(?P<index>\d+){_NUMBER * 3}\s+(?P<name>\D.*)"),  # FSLeyes: the colour from 0 to 1
    re.compile(rf"(?P<index>\d+)\s+(?P<name>\S.*?){_NUMBER * 3}(?:\s+\d+)?"),  # FreeSurfer
    re.compile(r"(?P<index>\d+)\s+(?P<name>[^\d\s]\S*)(?:\s+\d+)?"),  # MRIcron
)
_LARGEST_XML_BYTES = 16 << 20


class Label(NamedTuple):
    name: str
    colour: str = ""
    """As ``#rrggbb``, or empty."""


def read_lookup(path: Path) -> dict[int, Label]:
    """By the value that each region has in a label image."""
    if path.suffix.lower() == ".xml":
        return _read_fsl(path)
    if path.suffix.lower() not in (".tsv", ".csv") and (labels := _read_lines(path)):
        return labels
    rows = label_rows(path, _INDEX)
    return {index: Label(_first(row, _NAME), _colour(_first(row, _COLOUR))) for index, row in rows.items()}


def images_of_fsl_table(path: Path) -> list[str]:
    """The names, with no extension, of the images that an FSL atlas's XML file describes."""
    with suppress(InputError):
        tags = (tag for tag in _xml(path).iterfind("header/images/*") if tag.tag.endswith("imagefile"))
        return [re.sub(r".*/|\.nii(\.gz)?$", "", (tag.text or "").strip()) for tag in tags]
    return []


def lookup_bytes(rows: Iterable[Mapping[str, Any]]) -> bytes:
    """A FreeSurfer lookup table from rows of ``index``, ``name`` and ``color``.

    MRtrix pairs two tables by name and splits lines at spaces, so each name is one word, and unique.
    """
    lines, taken = ["0 Unknown 0 0 0 0\n"], {"Unknown"}
    for row in rows:
        if row["index"] > 0:
            name = re.sub(r"[^\w.+-]+", "_", row["name"])
            name = f"label-{name}" if re.fullmatch(r"[\d.+-]*", name) else name
            name += f"-{row['index']}" * (name in taken)
            taken.add(name)
            lines.append("{} {} {} {} {} 0\n".format(row["index"], name, *bytes.fromhex(row["color"][1:])))
    return "".join(lines).encode()


def _first(row: Mapping[str, str], columns: Iterable[str]) -> str:
    return next((row[column] for column in columns if row.get(column, "n/a") not in ("", "n/a")), "")


def _colour(cell: str) -> str:
    if re.fullmatch("#[0-9a-fA-F]{6}", cell):
        return cell
    return _hex(map(float, cell.split())) if re.fullmatch(_NUMBER * 3, f" {cell}") else ""


def _hex(parts: Iterable[float]) -> str:
    return "#" + "".join(f"{min(round(part), 255):02x}" for part in parts)


def _read_lines(path: Path) -> dict[int, Label]:
    """A table with no header; empty unless all of its lines have one form."""
    lines = (line.partition("#")[0].strip() for line in read_text(path).split("\n"))
    filled = list(filter(None, lines))
    for form in _LINES:
        if all(matches := list(map(form.fullmatch, filled))):
            labels: dict[int, Label] = {}
            for match in filter(None, matches):
                parts = [float(match[n]) for n in range(2, form.groups + 1) if n != form.groupindex["name"]]
                scale = 255 if form is _LINES[0] else 1
                label = Label(match["name"], _hex(scale * part for part in parts) if parts else "")
                if labels.setdefault(int(match["index"]), label).name != label.name:
                    raise InputError(f"{path} has two different rows for label {match['index']}; remove one")
            return labels
    return {}


def _xml(path: Path) -> ElementTree.Element:
    try:
        return ElementTree.fromstring(read_start(path, _LARGEST_XML_BYTES))
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"{path} is not valid XML ({error}); copy it again") from None


def _read_fsl(path: Path) -> dict[int, Label]:
    atlas = _xml(path)
    # The index of a probabilistic atlas counts its volumes from 0, and its label images count from 1.
    shift = atlas.findtext("header/type", "").strip().lower().startswith("probab")
    tags = [(tag.get("index", "").strip(), (tag.text or "").strip()) for tag in atlas.iterfind("data/label")]
    if not tags or not all(index.isdecimal() for index, _ in tags):
        raise InputError(
            f"{path} is not an FSL atlas, whose labels each have an index; give its own XML file"
        )
    return {int(index) + shift: Label(name) for index, name in tags}
