"""How a product's notes reach the table of measures and the report in a workflow."""

from collections.abc import Iterable
from typing import Any

from nipype.interfaces.base import File, InputMultiObject, traits

from ..errors import InputError
from ..io.images.maps import read_aligned
from ..io.images.scans import read_map
from ..io.results.contents import Content, json_file
from ..io.tables.text import read_json
from ..pipeline.notes import Notes, draw_sections, ready_sections
from ._base import Stage, StageInputSpec, StageOutputSpec


class BackgroundInputSpec(StageInputSpec):
    corrected_files = InputMultiObject(File(exists=True), desc="the report's section is drawn on the first")
    mask_file = File(exists=True, desc="the brain mask, for that section")


class TakesNotesInputSpec(StageInputSpec):
    notes_files = traits.List(File(exists=True), desc="the notes_file of each earlier stage that has one")


class NotesOutputSpec(StageOutputSpec):
    notes_file = File(exists=True, desc="JSON of its measures, methods sentences and sections of the report")


class StageWithNotes(Stage):
    """A stage whose product has ``notes``. Its sections are drawn if it is given their background."""

    def _outputs_of(self, product: Any) -> dict[str, Any]:
        return {**super()._outputs_of(product), "notes_file": self._notes_file(product.notes)}

    def _notes_file(self, notes: Notes) -> Content:
        inputs, sections = self.inputs, ready_sections(notes.sections)
        if len(sections) < len(notes.sections) and inputs.corrected_files and inputs.mask_file:
            scan = read_map(inputs.corrected_files[0])
            sections = draw_sections([notes], scan, read_aligned(inputs.mask_file, scan) > 0)
        return json_file("notes", {"values": notes.values, "steps": notes.steps, "sections": sections})


def read_notes(paths: Iterable[str]) -> list[Notes]:
    records = (read_record(path, "sections", "steps") for path in paths)
    return [Notes(one.get("values", {}), one["steps"], one["sections"]) for one in records]


def read_record(path: str, *keys: str) -> dict[str, Any]:
    record = read_json(path)
    if not (isinstance(record, dict) and record.keys() >= set(keys)):
        raise InputError(
            f"{path} is not a JSON object with {', '.join(keys)}; give the file that its stage wrote"
        )
    return record
