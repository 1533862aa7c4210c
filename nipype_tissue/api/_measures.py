"""The optional measures of ``segment``: regions, cortical thickness and the template's space."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from ..core.registration import Transform
from ..core.tissues import WM
from ..core.volume import Array, Volume
from ..io._region_atlas import RegionAtlas
from ..pipeline.fractions import Tissues
from ..pipeline.measure_options import MeasureOptions
from ..pipeline.measures_report import draw_measures
from ..pipeline.normalise import warp_to_template
from ..pipeline.regions import find_regions
from ..pipeline.template_space import to_template_space
from ..pipeline.thickness import find_thickness


def run_measures(
    options: MeasureOptions,
    atlas: RegionAtlas | None,
    tissues: Tissues,
    corrected: Array,
    mask: Array,
    start: Transform,
    lesion: Volume | None,
) -> tuple[list[Any], Callable[[], dict[str, Any]]]:
    """The steps' products in the order of the workflow, and what draws their part of the report."""
    fractions, scan = (replace(tissues.like, data=data) for data in (tissues.fractions, corrected))
    warp = warp_to_template(fractions, start, lesion)
    regions = thickness = space = None
    if options.needs_labels:
        wanted = {"built_in": options.regions, "cortex": options.thickness}
        regions = find_regions(fractions, warp.transforms.to_scan, atlas=atlas, **wanted)
    if regions and regions.cortex:
        white = replace(tissues.like, data=tissues.fractions[WM])
        thickness = find_thickness(white, regions.cortex, regions.labels, regions.tables)
        regions = replace(regions, cortex=None)
    if options.spaces:
        space = to_template_space(
            options.spaces, warp.transforms, scan, mask, tissues.labels, tissues.fractions
        )
    first = options.spaces[0] if space else None
    draw = partial(
        draw_measures,
        scan,
        mask,
        labels=regions.labels if regions else {},
        tables=thickness.tables if thickness else regions.tables if regions else {},
        thickness=thickness.map if thickness else None,
        mean_thickness=thickness.mean if thickness else None,
        warped=Volume(space.images[first].corrected, first.grid.affine) if space and first else None,
        agreement=warp.agreement,
    )
    return [warp, regions, thickness, space], draw
