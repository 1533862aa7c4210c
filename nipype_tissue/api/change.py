"""``nipype_tissue.longitudinal``: segment each visit, and measure the change from one to the next."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from nibabel import Nifti1Image

from .._progress import display
from ..core.numerics.heap import release_freed_memory
from ..errors import InputError
from ..io.bids.sidecars import read_protocol
from ..io.files.atomic import check_writable
from ..io.files.names import PathName
from ..io.images.scans import read_scan
from ..io.results.contents import ImageContent
from ..io.results.publishing import Saved, publish_results
from ..io.results.table import RESULTS, name_results
from ..io.results.visits import VisitResults, read_visit
from ..io.tables.text import tsv_bytes
from ..methods import get_method
from ..options import Options, split_options, takes_options
from ..pipeline.change import Interval, measure_change
from ..pipeline.course import COLUMNS, Course, join_intervals
from ..pipeline.visits import When, align_visits, order_visits, shared_stem, visit_stems
from . import inputs
from ._run import Running, show_warnings
from .inputs import Image
from .segmentation import Segmentation, segment


class Change:
    """What :func:`longitudinal` found. Its lists run by date."""

    def __init__(
        self,
        course: Course,
        intervals: list[Interval],
        stems: list[str],
        scans: list[PathName],
        running: Running,
    ) -> None:
        self._course, self._intervals, self._stems, self._running = course, intervals, stems, running
        self._scans = [path for path in map(Path, scans) if path.is_absolute()]
        self._from_memory = len(self._scans) < len(scans)
        self.visits: list[Segmentation] = []
        """Each visit's own results, as :func:`segment` gives them."""
        self.warnings = course.warnings
        """Doubts about the comparisons, as sentences. Each visit has its own."""

    def __repr__(self) -> str:
        return f"<Change of {', '.join(self._stems)}, warnings: {len(self.warnings)}>"

    def _repr_html_(self) -> str:
        from ..reports.notebook import render_summary

        percent = self.percent
        figures = {f"{name} (%)": percent[name] for name in ("brain", "GM", "WM", "ventricles", "wm_lesions")}
        return render_summary(f"Change of {shared_stem(self._stems)}", figures, self.warnings, None)

    @property
    def table(self) -> list[dict[str, Any]]:
        """The rows of ``change.tsv``, with None for n/a."""
        return list(map(dict, self._course.rows))

    @property
    def percent(self) -> dict[str, float | None]:
        """Each measure's change in per cent, from the first visit to the last."""
        rows = (row for row in self._course.rows if row["unit"] != "count")
        return {row["name"]: row["change_percent"] for row in rows if row["visit"] == len(self._stems)}

    @property
    def maps(self) -> list[Nifti1Image]:
        """For each later visit, on its grid: the local change of volume since the one before, in per cent."""
        return [interval.maps["change_file"].to_nibabel() for interval in self._intervals]

    @property
    def lesions(self) -> list[Nifti1Image | None]:
        """Likewise 1 new, 2 enlarged and 3 shrunk lesions; None where they were not compared."""
        found: list[ImageContent | None] = [one.maps["lesion_change_file"] for one in self._intervals]
        return [image.to_nibabel() if image else None for image in found]

    def save(self, out_dir: PathName, *, stem: str | None = None) -> Saved:
        """Write the files of the command into ``out_dir``: each visit's, then those of the change.

        Parameters
        ----------
        stem
            How the names start, before ``_visit-1`` and so on. By default they come from the scans' names.
            Under that default, images in memory never replace the results of others.

        Returns
        -------
        Saved
            The ``paths`` of the ``table``, the ``report`` and the maps, and all the ``files``.
        """
        out_dir = Path(out_dir).expanduser().absolute()
        check_writable(out_dir)
        stems = [f"{stem}_visit-{n}" for n, _ in enumerate(self._stems, 1)] if stem else self._stems
        files = list(name_results(RESULTS["longitudinal"], self._course.outputs(), shared_stem(stems)))
        table, unnamed = out_dir / files[0].name, self._from_memory and not stem
        if unnamed and table.is_file() and table.read_bytes() != tsv_bytes(self._course.rows, COLUMNS):
            raise InputError(f"{table} is of other images; name these, as in save(..., stem='sub-02')")
        own = [visit.save(out_dir, stem=name) for visit, name in zip(self.visits, stems, strict=False)]
        for interval, name in zip(self._intervals, stems[1:], strict=True):
            named = name_results(RESULTS["interval"], interval.outputs(), name)
            files += [file._replace(several=True) for file in named]
        with self._running():
            display().start("Writing the change")
            saved = publish_results(
                out_dir, files, metadata={}, warnings=self.warnings, protected=self._scans
            )
            display().finish("Writing the change")
        every = [*own, saved]
        return Saved(
            saved.paths, [f for one in every for f in one.files], [f for one in every for f in one.leftovers]
        )


@takes_options
def longitudinal(
    visits: Sequence[Image | Sequence[Image]],
    *,
    dates: Sequence[When] | None = None,
    contrast: str | Sequence[str] | None = None,
    method: str = "auto",
    threads: int | None = None,
    progress: bool = False,
    **parameters: Any,
) -> Change:
    """Measure how one person's brain, tissues, ventricles and lesions changed between visits.

    The keywords mirror the flags of ``nipype-tissue longitudinal``, and ``save`` writes its files.

    Parameters
    ----------
    visits
        Two or more. Each is a nibabel image or a path, or a list of them as for :func:`segment`.
    dates
        For each visit a date, such as ``"2024-01-31"``, or an age or other time in years. They give the
        rates, and the visits' order. Without them, the visits count in the order given.
    contrast
        T1w, T2w, PDw or FLAIR for each scan of a visit, if all visits have the same.
    method, parameters
        As for :func:`segment`.
    {options}
    threads, progress
        As for :func:`segment`.

    Raises
    ------
    InputError
        An input cannot be used, or shows another person.

    Examples
    --------
    >>> from nipype_tissue import longitudinal
    >>> from nipype_tissue.data import template_path
    >>> head = template_path("2mm_T1w")
    >>> longitudinal([head, head], dates=["2024-01-31", "2025-02-03"]).percent["brain"]
    0.0
    """
    kept: list[Segmentation] = []
    change = follow_visits(
        visits,
        lambda result, _: kept.append(result),
        dates=dates,
        contrast=contrast,
        method=method,
        running=Running(threads, progress),
        **parameters,
    )
    change.visits = kept
    return change


def follow_visits(
    visits: Sequence[Image | Sequence[Image]],
    take: Callable[[Segmentation, str], object],
    *,
    dates: Sequence[When] | None,
    contrast: str | Sequence[str] | None,
    method: str,
    running: Running,
    **keywords: Any,
) -> Change:
    """Hand each visit's results and stem to ``take``. Unless that keeps them, memory holds one at a time."""
    if not isinstance(visits, list | tuple):
        raise InputError(
            f"visits is of type {type(visits).__name__}; give a list with each visit's scan or scans"
        )
    timeline = order_visits(len(visits), dates)
    chosen, parameters = split_options(keywords)
    options = Options(method=get_method(method, **parameters), **chosen)
    scans = [inputs.sources(visits[place], "image", scan=True) for place in timeline.order]
    check_contrasts(contrast, scans)
    firsts = [visit[0] for visit in scans]
    stems, protocols = visit_stems(firsts), [read_protocol(first) for first in firsts]

    def segmented(visit: int) -> VisitResults:
        display().say(f"Visit {visit + 1}: {stems[visit]}")
        images = visits[timeline.order[visit]]
        release_freed_memory()
        result = segment(
            images,
            contrast=contrast,
            method=method,
            threads=running.threads,
            progress=running.progress,
            **keywords,
        )
        take(result, stems[visit])
        release_freed_memory()
        return read_visit(result._outputs)

    with running():
        inputs.read_options(options)
        poses = align_visits(map(read_scan, firsts)).matrices
        intervals, before = [], segmented(0)
        for visit, pose in enumerate(poses, 1):
            after, pair = segmented(visit), slice(visit - 1, visit + 1)
            settings: dict[str, Any] = {"spaces": options.output_spaces or (), "report": options.report}
            intervals.append(
                measure_change(before, after, pose, stems=stems[pair], protocols=protocols[pair], **settings)
            )
            before = after
        course = join_intervals(
            [interval.record for interval in intervals],
            stem=shared_stem(stems),
            years=timeline.years,
            warnings=timeline.warnings,
            links=[f"{stem}_report.html" for stem in stems],
        )
        show_warnings(course.warnings)
    return Change(course, intervals, stems, [scan for visit in scans for scan in visit], running)


def check_contrasts(contrast: str | Sequence[str] | None, scans: Sequence[Sequence[PathName]]) -> None:
    count = 1 if isinstance(contrast, str) else len(contrast or ())
    for visit in scans:
        if count not in (0, len(visit)):
            raise InputError(
                f"{count} contrasts are named, and the visit of {visit[0]} has {len(visit)} scans; "
                "name one for each scan of a visit, or leave them to be found"
            )
