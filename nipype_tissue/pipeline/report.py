"""One scan's quality report."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from .._progress import step
from ..core.volume import Array, Volume
from ..io.results.contents import Content
from .classify import Classification
from .conform import Channels
from .describe import Description
from .fractions import Tissues
from .head_measures import HeadMeasures
from .notes import Notes, draw_sections
from .plan import MEASURES
from .quality import Quality, TissueImages
from .template import TemplateFit


@dataclass(frozen=True)
class Report:
    """The page is drawn when it is saved."""

    draw: Callable[[], bytes]

    def outputs(self) -> dict[str, Any]:
        return {"report_file": Content("report.html", lambda path: path.write_bytes(self.draw()))}


def prepare_report(
    channels: Channels,
    template: TemplateFit,
    classes: Classification,
    tissues: Tissues,
    description: Description,
    images: TissueImages,
    quality: Quality,
    measures: HeadMeasures,
    notes: Sequence[Notes],
    warnings: Sequence[str],
) -> Report:
    draw = partial(
        draw_report,
        channels.paths[0].name,
        images,
        labels=tissues.labels,
        template=template.t1w,
        model=classes.record,
        quality=quality.record,
        parameters=description.provenance["Parameters"],
        steps=description.steps,
        warnings=warnings,
        notes=notes,
        head_measures=measures.rows,
        wm_lesions=tissues.lesions,
        unexplained=quality.unexplained,
        intracranial=measures.intracranial,
    )
    return Report(draw)


def load_page() -> None:
    from ..reports.scan import prepare_scan

    prepare_scan()


@step("Drawing the report")
def draw_report(
    title: str,
    results: TissueImages,
    *,
    labels: Array,
    template: Volume | None,
    model: Mapping[str, Any],
    quality: Mapping[str, Any],
    parameters: Mapping[str, Any] | None,
    steps: Sequence[Mapping[str, Any]],
    warnings: Sequence[str],
    notes: Sequence[Notes] = (),
    head_measures: Sequence[Mapping[str, Any]] = (),
    wm_lesions: Array | None = None,
    unexplained: Volume | None = None,
    intracranial: Array | None = None,
) -> bytes:
    """The page. It lists ``parameters``, or else all of those in the classification's record."""
    # Here, so that a run without a report loads neither Pillow nor Jinja2.
    from ..reports.figures import Channel, Images
    from ..reports.scan import render_scan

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
        intracranial=intracranial,
    )
    model = {**model, "parameters": parameters} if parameters else model
    return render_scan(
        title,
        images,
        model=model,
        quality=quality,
        steps=steps,
        warnings=warnings,
        later_steps=[told for one in notes for told in one.steps],
        sections=draw_sections(notes, results.mask.with_data(results.corrected[0]), results.mask.data),
        head_measures=[{**MEASURES[row["name"]]._asdict(), **row} for row in head_measures],
    )
