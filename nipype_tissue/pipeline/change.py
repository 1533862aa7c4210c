"""What changed between one visit and the next."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._progress import step
from ..core.change import Comparison, compare_visits
from ..core.numerics.heap import release_freed_memory
from ..core.registration import resample
from ..core.volume import Volume
from ..io.images.spaces import parse_spaces
from ..io.results.contents import ImageContent, Inset
from ..io.results.visits import VisitResults, thickness_name
from ..reports.change import draw_interval

LEAST_SHOWN = 0.995
"""With less of the other's brain in view, a visit is cut off: a year's loss is about as much."""

_OTHER_VOXELS, _OTHER_CONTRAST, _OTHER_SKULL = 1.05, 1.2, 1.04
_TISSUES = "GM, WM, regions and thickness"


@dataclass(frozen=True, eq=False)
class Interval:
    record: dict[str, Any]
    """All that the table and the report need, in plain values."""
    maps: dict[str, Any]
    warnings: list[str]

    def outputs(self) -> dict[str, Any]:
        return {"interval": self.record, **self.maps}


@step("Measuring the change")
def measure_change(
    before: VisitResults,
    after: VisitResults,
    pose: Sequence[Sequence[float]],
    *,
    stems: Sequence[str],
    protocols: Sequence[Mapping[str, Mapping[str, Any]]] = ({}, {}),
    spaces: Sequence[str] = (),
    report: bool = True,
) -> Interval:
    """``stems`` name the two visits, and ``protocols`` hold what their sidecars say of the scanner."""
    release_freed_memory()
    found = compare_visits(before.images, after.images, np.array(pose))
    between = f"between {stems[0]} and {stems[1]}"
    doubts = [*_protocol_doubts(found, before, after, protocols), *_scale_doubts(found, stems)]
    warnings = [f"{between}, {doubt}" for doubt in doubts]
    record = {
        "stems": list(stems),
        "figures": [before.figures, after.figures],
        "ratios": _ratios(found, after.region_names),
        "lesion_ml": found.lesion_ml,
        "lesion_counts": found.lesion_counts,
        "contrast": found.contrast,
        "lesion_contrast": found.lesion_contrast,
        "skull_percent": found.skull and round(100 * (found.skull - 1), 3),
        "shown": [round(share, 4) for share in found.shown],
        "warnings": warnings,
        "pictures": draw_interval(found.views) if report else None,
    }
    maps = {
        "change_file": _on_scan("change", found.local_change, after),
        "lesion_change_file": found.lesions and _on_scan("lesion_change", found.lesions, after),
        "space_change_files": {
            space.label: ImageContent(
                f"{space.label}_change.nii",
                resample(found.local_change, space.grid, after.to_template).data,
                space.geometry,
            )
            for space in (parse_spaces(spaces) if after.to_template else ())
        },
    }
    return Interval(record, maps, warnings)


def _on_scan(name: str, part: Volume, visit: VisitResults) -> ImageContent:
    return ImageContent(f"{name}.nii", Inset(part.data, visit.box, visit.grid.shape), visit.geometry)


def _ratios(found: Comparison, names: Mapping[str, Mapping[int, str]]) -> dict[str, float]:
    ratios = dict(found.ratios)
    if found.regions.mean_thickness:
        ratios["mean_thickness"] = found.regions.mean_thickness
    for atlas, regions in names.items():
        volumes, thicknesses = found.regions.volumes.get(atlas, {}), found.regions.thicknesses.get(atlas, {})
        ratios |= {name: volumes[number] for number, name in regions.items() if number in volumes}
        ratios |= {thickness_name(name): thicknesses[n] for n, name in regions.items() if n in thicknesses}
    return ratios


def _protocol_doubts(
    found: Comparison, before: VisitResults, after: VisitResults, protocols: Sequence[Mapping[str, Any]]
) -> Iterator[str]:
    contrasts = [" + ".join(sorted(visit.images.images)) for visit in (before, after)]
    if not found.contrast:
        yield (
            f"the contrast changed from {contrasts[0]} to {contrasts[1]}, so only their segmentations "
            "could be compared; that spoils every volume and thickness by several per cent, "
            "and lesions are not compared"
        )
    elif contrasts[0] != contrasts[1]:
        yield (
            f"the contrasts changed from {contrasts[0]} to {contrasts[1]}; only what both have was compared, "
            "which spoils the counts of lesions if it leaves out a FLAIR"
        )
    sizes = [np.sort(visit.grid.spacing) for visit in (before, after)]
    if np.abs(np.log(sizes[1] / sizes[0])).max() > np.log(_OTHER_VOXELS):
        was, now = (" x ".join(f"{side:.3g}" for side in size) for size in sizes)
        yield (
            f"the voxel size changed from {was} to {now} mm; that spoils the change of {_TISSUES}, "
            "and less so that of the brain and the ventricles, and small lesions may seem to come or go"
        )
    scanner, sequence = (
        _differences(*(one.get(kind, {}) for one in protocols)) for kind in ("scanner", "sequence")
    )
    if scanner:
        yield (
            f"the scanner changed ({scanner}); its distortions and contrast spoil the change of every volume "
            "and thickness, so model it as a step; new lesions are less affected"
        )
    if found.contrast and (sequence or abs(np.log(found.contrast_ratio)) > np.log(_OTHER_CONTRAST)):
        evidence = sequence or f"by {found.contrast_ratio - 1:+.0%} between GM and WM"
        yield f"the contrast changed ({evidence}); that spoils the change of {_TISSUES} most"


def _differences(before: Mapping[str, Any], after: Mapping[str, Any]) -> str:
    def alike(was: Any, now: Any) -> bool:
        numbers = isinstance(was, int | float) and isinstance(now, int | float)
        return bool(np.isclose(was, now, rtol=0.05) if numbers else was == now)

    changed = (key for key in before if key in after and not alike(before[key], after[key]))
    return ", ".join(f"{key} from {before[key]} to {after[key]}" for key in changed)


def _scale_doubts(found: Comparison, stems: Sequence[str]) -> Iterator[str]:
    if found.skull is None and found.contrast:
        yield (
            "there is no skull to give the scale, so any drift of the scanner counts as change; "
            "give scans that are not skull-stripped, if you have them"
        )
    elif found.skull and abs(np.log(found.skull)) > np.log(_OTHER_SKULL):
        yield (
            f"the skull's volume seems to change by {found.skull - 1:+.1%}, which is more than scanners "
            "drift, and was taken out of every change; check the voxel sizes in the headers, "
            "and that the head is adult"
        )
    for stem, shown in zip(stems[::-1], found.shown, strict=True):
        if shown < LEAST_SHOWN:
            yield (
                f"{1 - shown:.1%} of the brain is cut off or masked in {stem}; "
                "the change is that of the part which both visits cover"
            )
