"""The parts of a scan's report that show its regions, its thickness and its fit to the template."""

from collections.abc import Mapping
from typing import Any

from ..core.volume import Array, Volume
from ..io._normalisation import read_template_tissues
from .regions import BUILT_IN, Tables

__all__: list[str] = []


def draw_measures(
    corrected: Volume,
    mask: Array,
    *,
    labels: Mapping[str, Array],
    tables: Tables,
    thickness: Array | None,
    mean_thickness: float | None,
    warped: Volume | None,
    agreement: float,
) -> dict[str, Any]:
    """The ``sections`` of the page, as HTML by heading, and the ``steps`` for its methods paragraph."""
    from ..reports._measures import MeasureFigures

    draw = MeasureFigures(corrected, mask)
    sections = {}
    if labels:
        sections["Regions"] = draw.regions(labels, tables, BUILT_IN)
    if thickness is not None:
        sections["Thickness"] = draw.thickness(thickness, mean_thickness)
    if warped:
        sections["Template"] = draw.template(warped, read_template_tissues(), agreement)
    steps = [
        (
            True,
            "The tissue fractions were registered to those of the template with a fine, invertible warp.",
            [],
        ),
        (
            BUILT_IN in labels or thickness is not None,
            "Each voxel's tissues were divided among the structures of a probabilistic atlas, and the "
            "cortex among the Desikan-Killiany parcels.",
            ["puonti2016", "desikan2006"],
        ),
        *(
            (name != BUILT_IN, f"The regions of the atlas {name} were carried to the scan.", [])
            for name in labels
        ),
        (
            thickness is not None,
            "Cortical thickness was the depth of grey matter over the white matter's surface, up to the "
            "CSF or the middle of a buried sulcus, as in projection-based thickness.",
            ["dahnke2013"],
        ),
        (
            warped is not None,
            "Tissue maps were resampled to MNI152NLin2009cAsym space, and modulated by the warp's Jacobian.",
            ["good2001"],
        ),
    ]
    return {"sections": sections, "steps": [{"text": text, "cite": cite} for ran, text, cite in steps if ran]}
