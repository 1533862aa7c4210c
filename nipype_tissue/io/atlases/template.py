"""Read the shipped ICBM 2009c template."""

from functools import cache

from ...core.numerics.threads import map_threads
from ...core.stripping import Template
from ...core.tissues import TISSUES
from ...core.volume import Volume, stack
from ...data import template_path
from ..images.scans import read_map


def read_template_map(name: str) -> Volume:
    """One image of the template by its short name, such as ``"2mm_gm"``."""
    image = read_map(template_path(name))
    return Volume(image.data, image.affine)


def read_template() -> Template:
    """The 2 mm images, tissue probabilities and masks."""
    names = "T1w", "T2w", "brain_mask", "csf_depth", *map(str.lower, TISSUES)
    t1w, t2w, brain, depth, *tissues = map_threads(read_template_map, [f"2mm_{name}" for name in names])
    return Template(t1w, t2w, stack(tissues), brain, depth)


@cache
def shared_template() -> Template:
    """The one copy that the steps use, and never change."""
    return read_template()
