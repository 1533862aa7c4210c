"""One scan's quality report."""

from collections.abc import Mapping, Sequence
from typing import Any

from .._progress import step
from ..core.volume import Array, Volume
from .quality import Results

__all__: list[str] = []


@step("Drawing the report")
def draw_report(
    title: str,
    results: Results,
    *,
    labels: Array,
    template: Volume | None,
    model: Mapping[str, Any],
    quality: Mapping[str, Any],
    parameters: Mapping[str, Any] | None,
    steps: Sequence[Mapping[str, Any]],
    warnings: Sequence[str],
    measures: Mapping[str, Any] | None = None,
    head_measures: Sequence[Mapping[str, Any]] = (),
    wm_lesions: Array | None = None,
    unexplained: Volume | None = None,
) -> bytes:
    """The page. It lists ``parameters``, or else all of those in the classification's record."""
    # Here, so that a run without a report loads neither Pillow nor Jinja2.
    from ..reports._figures import Channel, Images
    from ..reports._scan import render_scan

    contrasts = [channel["contrast"] for channel in quality["channels"]]
    images = Images(
        mask=results.mask,
        channels=list(map(Channel, contrasts, results.corrected, results.bias)),
        labels=labels,
        maps=results.maps,
        lesion=results.lesion,
        template=template,
        wm_lesions=wm_lesions,
        unexplained=unexplained,
    )
    model = {**model, "parameters": parameters} if parameters else model
    return render_scan(
        title,
        images,
        model=model,
        quality=quality,
        steps=steps,
        warnings=warnings,
        measures=measures,
        head_measures=head_measures,
    )
