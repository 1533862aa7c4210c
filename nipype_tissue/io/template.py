"""Read the shipped ICBM 2009c template."""

import numpy as np

from ..core.stripping import Template
from ..core.tissues import TISSUES
from ..core.volume import Volume
from ..data import template_path
from .images import read_map

__all__ = ["read_template"]


def read_template_map(name: str) -> Volume:
    """One image of the template by its short name, such as ``"2mm_gm"``."""
    image = read_map(template_path(name))
    return Volume(image.data, image.affine)


def read_template() -> Template:
    """The 2 mm images, tissue probabilities and masks."""
    t1w, t2w, brain, depth = (
        read_template_map(f"2mm_{name}") for name in ("T1w", "T2w", "brain_mask", "csf_depth")
    )
    tissues = np.stack([read_template_map(f"2mm_{tissue.lower()}").data for tissue in TISSUES])
    return Template(t1w, t2w, t1w.with_data(tissues), brain, depth)
