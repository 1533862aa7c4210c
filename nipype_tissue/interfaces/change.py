"""The stages that compare one person's visits."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, isdefined, traits

from ..io.bids.sidecars import read_protocol
from ..io.images.scans import read_scan
from ..io.results.visits import PORTS, read_visit
from ..pipeline.change import measure_change
from ..pipeline.course import join_intervals
from ..pipeline.visits import align_visits, shared_stem, visit_stems
from ._base import Outputs, Stage, StageInputSpec, StageOutputSpec

__all__ = ["AlignVisits", "JoinChanges", "MeasureChange"]


def _matrix(**metadata: Any) -> traits.List:
    return traits.List(traits.List(traits.Float, minlen=4, maxlen=4), **metadata)


class _AlignVisitsInputSpec(StageInputSpec):
    in_files = traits.List(
        File(exists=True), minlen=2, mandatory=True, desc="each visit's first scan, in order"
    )


class _AlignVisitsOutputSpec(StageOutputSpec):
    poses = traits.List(
        _matrix(), desc="the rigid transform from each visit's points to the next one's, in RAS"
    )
    stems = traits.List(traits.Str, desc="what each visit's results start with")
    stem = traits.Str(desc="what the results of all the visits start with")
    protocols = traits.List(traits.Dict, desc="what each scan's sidecar says of the scanner and the sequence")


class AlignVisits(Stage):
    """Find each visit's head in the next one's scan, and refuse the scan of another person."""

    input_spec = _AlignVisitsInputSpec
    output_spec = _AlignVisitsOutputSpec
    title = align_visits.title

    def _run(self, folder: Path) -> Outputs:
        files = self.inputs.in_files
        stems, protocols = visit_stems(files), list(map(read_protocol, files))
        poses = align_visits(map(read_scan, files))
        return {**poses.outputs(), "stems": stems, "stem": shared_stem(stems), "protocols": protocols}


class _MeasureChangeInputSpec(StageInputSpec):
    before = traits.Dict(
        traits.Str, mandatory=True, desc="the outputs of init_segment_wf for a visit, by name"
    )
    after = traits.Dict(traits.Str, mandatory=True, desc="the same for the next visit")
    pose = _matrix(mandatory=True, desc="from AlignVisits")
    stems = traits.List(
        traits.Str, ["visit-1", "visit-2"], minlen=2, maxlen=2, usedefault=True, desc="their names"
    )
    protocols = traits.List(
        traits.Dict, [{}, {}], minlen=2, maxlen=2, usedefault=True, desc="from AlignVisits"
    )
    spaces = traits.List(
        traits.Str, usedefault=True, desc="where to bring the map, if the visit has the warp"
    )
    report = traits.Bool(True, usedefault=True, desc="draw the pictures for the report")


class _MeasureChangeOutputSpec(StageOutputSpec):
    interval = traits.Dict(
        traits.Str, desc="the ratios, the lesions' counts and the pictures, for JoinChanges"
    )
    change_file = File(exists=True, desc="local change of volume in per cent, on the later visit's grid")
    lesion_change_file = File(exists=True, desc="1 new, 2 enlarged and 3 shrunk lesions, on that grid")
    space_change_files = traits.Dict(traits.Str, File(exists=True), desc="the local change, by space")


class MeasureChange(Stage):
    """Measure the change of tissues, ventricles, lesions and any regions between two segmented visits."""

    input_spec = _MeasureChangeInputSpec
    output_spec = _MeasureChangeOutputSpec
    title = measure_change.title

    def _run(self, folder: Path) -> Outputs:
        inputs = self.inputs
        before, after = read_visit(inputs.before), read_visit(inputs.after)
        settings = {name: getattr(inputs, name) for name in ("stems", "protocols", "spaces", "report")}
        return measure_change(before, after, inputs.pose, **settings)


class _JoinChangesInputSpec(StageInputSpec):
    intervals = traits.List(traits.Dict, minlen=1, mandatory=True, desc="from MeasureChange, in order")
    years = traits.List(traits.Either(None, traits.Float), desc="each visit's time since the first")
    stem = traits.Str("visits", usedefault=True, desc="the report's title")
    notes = traits.List(traits.Str, usedefault=True, desc="further warnings for the report")
    link_visits = traits.Bool(False, usedefault=True, desc="link to each visit's report, beside this one")


class _JoinChangesOutputSpec(StageOutputSpec):
    table_file = File(exists=True, desc="TSV of each measure's value, change and rate at each visit")
    rows = traits.List(traits.Dict, desc="its rows")
    sidecar = traits.Dict(traits.Str, desc="the entries of its JSON file")
    report_file = File(exists=True, desc="the HTML report, if every interval has its pictures")


class JoinChanges(Stage):
    """Join the changes from each visit to the next into a table and a report."""

    input_spec = _JoinChangesInputSpec
    output_spec = _JoinChangesOutputSpec
    title = "Joining the changes"

    def _run(self, folder: Path) -> Outputs:
        inputs, intervals = self.inputs, self.inputs.intervals
        stems = [intervals[0]["stems"][0], *(interval["stems"][1] for interval in intervals)]
        return join_intervals(
            intervals,
            stem=inputs.stem,
            years=inputs.years or [None] * len(stems),
            warnings=inputs.notes,
            links=[f"{stem}_report.html" for stem in stems] if inputs.link_visits else (),
        )


class _GatherVisitInputSpec(StageInputSpec):
    pass


for _port in PORTS:
    _GatherVisitInputSpec.add_class_trait(_port, traits.Any(desc="as from init_segment_wf"))


class _GatherVisitOutputSpec(StageOutputSpec):
    visit = traits.Dict(traits.Str, desc="the inputs that are defined, by name")


class GatherVisit(Stage):
    """The outputs of a segmentation as the one dictionary that :class:`MeasureChange` takes."""

    input_spec = _GatherVisitInputSpec
    output_spec = _GatherVisitOutputSpec

    def _run(self, folder: Path) -> Outputs:
        return {"visit": {port: value for port in PORTS if isdefined(value := getattr(self.inputs, port))}}
