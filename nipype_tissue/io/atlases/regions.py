"""A user's atlas in the template's space, and the table of its regions."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...core.volume import Array, Volume, bounding_box
from ...errors import InputError
from ..files.names import PathName, image_stem
from ..images.scans import read_labels
from ..images.series import Series
from ..images.spaces import TEMPLATE
from ..tables.lookup import Label, images_of_fsl_table, read_lookup
from .head import read_structures
from .template import read_template_map

_MOST_OUTSIDE, _SOME_OUTSIDE = 0.08, 0.02
_MOST_MISSED = 0.15
_LEAST_PROBABILITY = 0.25  # of lying in any region, as in FSL's usual summaries
# The package's own label images and masks.
_TAKEN = ("regions", "mixel", "brain", "lesions", "lesionchange", "abnormal", "intracranial")
_EXTENSIONS = (".tsv", ".csv", ".txt", ".lut", ".ctab", ".xml")
# What tells the images of one atlas apart, and not one atlas from another.
_VARIANT = r"\d(\.\d)?mm|res-\w+|(space|tpl)-[a-z0-9]+|(fsl|in.?)?mni[a-z0-9]*|dseg|probseg|labels?|atlas"
_FREESURFER_TABLE = "FreeSurferColorLUT.txt"
_BACKGROUND = re.compile(r"(?i)[\W_]*|0|n/?a|bg|.*(back.?ground|unknown|unlabel|unclass|undefined|outside).*")
_NO_REGION = re.compile(r"(?i)none|null|empty|air|clear.?label|no.?(label|region)|medial.?wall|not?.?brain")
_TEMPLATES = re.compile(
    r"(?i)MNI152(?:NLin(?:6|2009)[a-z]*|Lin)|FSL.?MNI(?:152)?|MNI305|(?:MNI)?Colin.?27|2009[ab](?![a-z])"
    r"|fsaverage|(?<![a-z])(?:IXI549|OASIS30|SRI24|TT.?N27|tlrc|SUIT)(?![a-z])"
)


@dataclass(frozen=True, eq=False)
class RegionAtlas:
    name: str
    """Letters and digits, for the ``desc`` entity."""
    labels: Volume
    names: dict[int, str]
    colours: dict[int, str]
    warnings: list[str]


def atlas_table(path: PathName) -> Path | None:
    """The table that names an atlas's regions, if there is one where its makers keep it."""
    for table in filter(Path.is_file, _possible_tables(Path(path))):
        # Beside an atlas, a text file of its name may be a description. A TSV is meant as its table.
        with suppress(InputError):
            if table.suffix == ".tsv" or read_lookup(table):
                return table
    return None


def atlas_name(path: PathName) -> str:
    """The file's ``atlas`` or ``seg`` entity with any ``scale`` and ``desc``, or else its name."""
    stem = re.sub(r"(?<=.)_(dseg|labels?)$", "", image_stem(path))
    entities = re.findall(r"(?:^|_)(atlas|seg|scale|desc)-([^_]+)", stem)
    parts = (f"Scale{value}" if key == "scale" else value for key, value in entities)
    named = any(key != "scale" for key, _ in entities)
    name = re.sub("[^A-Za-z0-9]", "", "".join(parts) if named else stem) or "atlas"
    return f"{name}Atlas" if name.lower() in _TAKEN else name


def check_atlas_names(paths: Sequence[PathName]) -> None:
    """Refuse two atlases whose results would have one name."""
    seen: dict[str, PathName] = {}
    for path in paths:
        if (other := seen.setdefault(atlas_name(path).lower(), path)) is not path:
            raise InputError(
                f"the results of the atlases {other} and {path} would both be named {atlas_name(path)}; "
                "give one of them, or rename one"
            )


def read_region_atlas(path: PathName, table: PathName | None = None) -> RegionAtlas:
    """Read a label image, or a volume of probabilities for each region.

    One that does not lie on the template's brain, or whose table counts differently, is refused.
    """
    from ...core.morphometry.regions import atlas_fit  # A run without regions does not load their kernels.

    series, lookup = Series(path), read_lookup(Path(table)) if table else {}
    image: Volume
    if series.length > 1:
        image, lookup = _likeliest(series, lookup)
    else:
        image = read_labels(path)
    if not image.data.any():
        raise InputError(f"{path} has no label but 0; give a label image in {TEMPLATE} space")
    priors, warnings, name = read_structures(), list(series.warnings), Path(path).name
    fit = atlas_fit(image, read_template_map("2mm_brain_mask"), [priors[3], priors[42]])
    outside = f"{fit.outside:.0%} of its labelled volume lies outside the template's brain"
    if fit.outside > _MOST_OUTSIDE or fit.missed > _MOST_MISSED:
        cause = (
            outside if fit.outside > _MOST_OUTSIDE else f"it misses {fit.missed:.0%} of the template's cortex"
        )
        raise InputError(f"{path} does not fit the template: {cause}; give an atlas in {TEMPLATE} space")
    if other := _other_template(image_stem(path)):
        warnings.append(
            f"by its name, the atlas {name} is in {other} space, so its regions may be a few millimetres "
            f"off; use its {TEMPLATE} version"
        )
    elif fit.outside > _SOME_OUTSIDE:
        warnings.append(f"check that {name} is in {TEMPLATE} space: {outside}")
    if table:
        warnings += _check_table(Path(table), lookup, set(np.unique(image.data).tolist()) - {0}, name)
    else:
        warnings.append(
            f"no table was found for the atlas {name}, so its regions go by their numbers; put one with the "
            f"columns index and name beside it, as {image_stem(path)}.tsv"
        )
    return RegionAtlas(
        atlas_name(path),
        Volume(image.data, image.affine).crop(bounding_box(image.data != 0, 1)),
        {index: label.name for index, label in lookup.items() if label.name},
        {index: label.colour for index, label in lookup.items() if label.colour},
        warnings,
    )


def _possible_tables(image: Path) -> Iterator[Path]:
    """The surest first."""
    stem, folder = image_stem(image), image.parent
    yield from (folder / f"{stem}{extension}" for extension in _EXTENSIONS)
    beside = sorted(path for path in folder.glob("*") if path.suffix.lower() in _EXTENSIONS)
    # TemplateFlow and BIDS: the table's name lacks some of the image's entities, such as res.
    *entities, suffix = stem.split("_")
    needed = {entity for entity in entities if entity.startswith(("atlas-", "seg-", "scale-"))}
    needed = needed or {entity for entity in entities if entity.startswith("desc-")}
    above = [path for parent in folder.parents[:2] for path in sorted(parent.glob("*seg.tsv"))]
    for path in sorted([*beside, *above], key=lambda path: -path.name.count("_")):
        *its, ending = path.stem.split("_")
        if (
            path.suffix == ".tsv"
            and ending in (suffix, "dseg")
            and needed
            and needed <= {*its} <= {*entities}
        ):
            yield path
    # FSL: an XML file in the folder above lists its images, though only one threshold of each.
    for path in (*beside, *sorted(folder.parent.glob("*.xml"))):
        if path.suffix == ".xml" and _any_threshold(stem) in map(_any_threshold, images_of_fsl_table(path)):
            yield path
    # FreeSurfer, MRIcron and others: NAME_LUT.txt for NAME_1mm.nii.gz, or NAME.nii.txt.
    for path in sorted(beside, key=lambda path: -len(path.stem)):
        start = re.sub(r"(?i)(\.nii|[_.-]?(color)?(lut|labels))$", "", path.stem)
        if start and re.fullmatch(rf"{re.escape(start)}([_.-]({_VARIANT}))*", stem, re.IGNORECASE):
            yield path
    yield folder / _FREESURFER_TABLE
    if re.search("aseg|wmparc", stem) and (home := os.environ.get("FREESURFER_HOME")):
        yield Path(home, _FREESURFER_TABLE)


def _any_threshold(stem: str) -> str:
    return re.sub(r"thr\d+", "thr", stem)


def _other_template(stem: str) -> str | None:
    entities = dict(re.findall(r"(?:^|_)(tpl|space)-([^_]+)", stem))
    stated = entities.get("space") or entities.get("tpl")
    if stated and stated.lower() not in ("mni", "mni152"):
        return None if stated.lower() == TEMPLATE.lower() else stated
    found = _TEMPLATES.findall(re.sub(r"atlas-[^_]+", "", stem))
    return found[0] if found and TEMPLATE.lower() not in map(str.lower, found) else None


def _is_background(label: Label) -> bool:
    return bool(_BACKGROUND.fullmatch(label.name) or _NO_REGION.fullmatch(label.name))


def _likeliest(series: Series, lookup: dict[int, Label]) -> tuple[Volume, dict[int, Label]]:
    """The labels, and the table by them. If it has a row for each volume, they are in its order."""
    if len(lookup) == series.length and 0 in lookup and not _is_background(lookup[0]):
        lookup = {index + 1: label for index, label in lookup.items()}
    numbers = sorted(lookup) if len(lookup) == series.length else range(1, series.length + 1)
    shape = series.grid.shape
    labels, best, total = np.zeros(shape, np.int32), np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    volume: Array
    for number, volume in zip(numbers, series.volumes(), strict=True):
        if number:
            labels[volume > best] = number
            np.maximum(best, volume, out=best)
            total += np.maximum(volume, 0)
    # Percentages and bytes serve as well as fractions.
    labels[total < _LEAST_PROBABILITY * best.max()] = 0
    return Volume(labels, series.grid.affine), lookup


def _check_table(table: Path, lookup: Mapping[int, Label], labels: set[int], image: str) -> list[str]:
    warnings = []
    if 0 in lookup and not _is_background(lookup[0]):
        counts = f"{table} gives the index 0 to {lookup[0].name!r}, but 0 is the background of {image}"
        if max(labels) not in lookup and all(label - 1 in lookup for label in labels):
            raise InputError(
                f"{counts}, whose labels run to {max(labels)}: every region would get its neighbour's name; "
                "add 1 to each index of the table"
            )
        warnings.append(
            f"{counts.replace(str(table), table.name)}; if the table counts from 0 and the atlas from 1, "
            "every region has its neighbour's name"
        )
    if unnamed := sorted(label for label in labels if not (label in lookup and lookup[label].name)):
        warnings.append(f"{table.name} gives no name to {len(unnamed)} labels, such as {unnamed[0]}")
    return warnings
