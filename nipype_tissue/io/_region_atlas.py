"""A user's label image in the template's space, and the table beside it."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..core.volume import Volume, bounding_box
from ..errors import InputError
from ._head_atlas import read_structures
from ._label_tables import read_label_colours, read_label_names
from ._spaces import TEMPLATE
from .images import read_labels
from .names import PathName, image_stem
from .template import read_template_map

_MOST_OUTSIDE, _SOME_OUTSIDE = 0.08, 0.02
_MOST_MISSED = 0.15
_TAKEN = ("regions", "mixel", "brain")  # The package's own label images and masks.


@dataclass(frozen=True, eq=False)
class RegionAtlas:
    name: str
    """Letters and digits, for the ``desc`` entity."""
    labels: Volume
    names: dict[int, str]
    colours: dict[int, str]
    warnings: list[str]


def atlas_table(path: PathName) -> Path | None:
    """The table of the same name beside a label image, if there is one."""
    table = Path(path).with_name(f"{image_stem(path)}.tsv")
    return table if table.is_file() else None


def atlas_name(path: PathName) -> str:
    """The file's ``atlas`` or ``seg`` entity with any ``desc``, or else its name without a suffix."""
    stem = re.sub(r"(?<=.)_(dseg|labels?)$", "", image_stem(path))
    entities = re.findall(r"(?:^|_)(?:atlas|seg|desc)-([^_]+)", stem)
    name = re.sub("[^A-Za-z0-9]", "", "".join(entities) or stem) or "atlas"
    return f"{name}Atlas" if name.lower() in _TAKEN else name


def read_region_atlas(path: PathName, table: PathName | None = None) -> RegionAtlas:
    """Read a label image, and refuse one that does not lie on the template's brain."""
    from ..core._regions import atlas_fit  # A run without regions does not load their kernels.

    image = read_labels(path)
    if not image.data.any():
        raise InputError(f"{path} has no label but 0; give a label image in {TEMPLATE} space")
    priors, warnings = read_structures(), list(image.warnings)
    fit = atlas_fit(image, read_template_map("2mm_brain_mask"), [priors[3], priors[42]])
    outside = f"{fit.outside:.0%} of its labelled volume lies outside the template's brain"
    if fit.outside > _MOST_OUTSIDE or fit.missed > _MOST_MISSED:
        cause = (
            outside if fit.outside > _MOST_OUTSIDE else f"it misses {fit.missed:.0%} of the template's cortex"
        )
        raise InputError(f"{path} does not fit the template: {cause}; give an atlas in {TEMPLATE} space")
    if fit.outside > _SOME_OUTSIDE:
        warnings.append(f"check that {image.path.name} is in {TEMPLATE} space: {outside}")
    names = read_label_names(Path(table)) if table else {}
    if table and (unnamed := sorted(set(np.unique(image.data).tolist()) - {0, *names})):
        warnings.append(f"{Path(table).name} gives no name to {len(unnamed)} labels, such as {unnamed[0]}")
    colours = read_label_colours(Path(table)) if table else {}
    return RegionAtlas(
        atlas_name(path),
        Volume(image.data, image.affine).crop(bounding_box(image.data != 0, 1)),
        names,
        colours,
        warnings,
    )
