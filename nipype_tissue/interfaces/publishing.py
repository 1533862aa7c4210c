"""The last node of a workflow: results leave the work folder under their final names."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from nipype.interfaces.base import Directory, DynamicTraitedSpec, File, InputMultiObject, isdefined, traits
from nipype.interfaces.io import add_traits

from ..io._atomic import check_writable
from ..io._fingerprints import stamp
from ..io._publishing import find_leftovers, leftover_warning, publish
from ..io.names import output_stem, sidecar_path
from ..io.tables import json_bytes
from ._base import Stage, StageInputSpec, StageOutputSpec

__all__ = ["Publish"]


class _PublishInputSpec(StageInputSpec, DynamicTraitedSpec):
    _ = traits.Any  # Lets a copy take the fields that `names` adds.
    out_dir = Directory(mandatory=True, hash_files=False, desc="absolute path of the folder; made if need be")
    names = traits.Dict(
        traits.Str,
        mandatory=True,
        desc="for each field, its final name or names below out_dir; may hold {stem}",
    )
    source_files = InputMultiObject(
        File, desc="the scans: the first gives the stem, and none is ever replaced"
    )
    protected_files = traits.List(File, nohash=True, desc="other files that must not be replaced")
    leftover_patterns = traits.List(
        traits.Str,
        usedefault=True,
        desc="names, with {stem} and *, that other runs give: such a file that this run leaves is warned of",
    )
    stem = traits.Str(desc="what stands for {stem}; by default the first source's name without its suffix")
    sidecars = traits.Dict(
        traits.Str,
        desc="for each field that gets a JSON sidecar, its entries: one dictionary, or one per file",
    )
    metadata = traits.Dict(traits.Str, desc="entries for every sidecar")
    warnings = traits.List(traits.Str, desc="recorded in every sidecar, under Warnings")


class _PublishOutputSpec(StageOutputSpec):
    out_files = traits.List(File, desc="every file written, sidecars included")
    published = traits.Dict(traits.Str, desc="for each field that had a value, its final path or paths")
    stamps = traits.Dict(traits.Str, traits.Str, desc="size and times of each file, to notice a later change")


class Publish(Stage):
    """Write results under their final names, compressed, with their sidecars, all or none.

    Each key of ``names`` becomes an input that takes a file, or a list of files if it has a list
    of names. An input that is left undefined is skipped.

    Examples
    --------
    >>> publish = Publish({"mask": "{stem}_desc-brain_mask.nii.gz"}, sidecars={"mask": {"Type": "Brain"}})
    >>> publish.inputs.mask = "mask.nii"
    """

    input_spec = _PublishInputSpec
    output_spec = _PublishOutputSpec
    # As for Nipype's DataSink, since the output folder is outside the cache. run_workflow skips
    # the node when it finds the files unchanged.
    _always_run = True

    def __init__(self, names: Mapping[str, str | Sequence[str]], **inputs: Any) -> None:
        super().__init__(names=dict(names))
        if taken := set(names) & set(self.inputs.copyable_trait_names()):
            raise ValueError(
                f"{', '.join(sorted(taken))} is already an input of Publish; call the field otherwise"
            )
        add_traits(self.inputs, list(names))
        self.inputs.trait_set(**inputs)

    def _run(self, folder: Path) -> dict[str, Any]:
        check_writable(self.inputs.out_dir)
        contents: dict[Path, Path | bytes] = {}
        published: dict[str, Any] = {}
        for field, names in self.inputs.names.items():
            for source, final, entries in self._files(field):
                if final in contents:
                    raise ValueError(f"two results are both named {final.name}")
                if entries is not None:
                    contents[sidecar_path(final)] = self._sidecar(entries)
                contents[final] = source
                published[field] = (
                    str(final) if isinstance(names, str) else [*published.get(field, []), str(final)]
                )
        inputs = list(map(Path, [*(self.inputs.source_files or []), *(self.inputs.protected_files or [])]))
        if contents:
            publish(contents, inputs)
        leftovers = []
        if patterns := self.inputs.leftover_patterns:
            leftovers = find_leftovers(
                Path(self.inputs.out_dir), self._stem(), patterns, [*contents, *inputs]
            )
        return {
            "out_files": list(map(str, contents)),
            "published": published,
            # Those of the leftovers too, so that a cached warning goes when its file does.
            "stamps": {str(path): stamp(path) for path in (*contents, *leftovers)},
            "warnings": list(map(leftover_warning, leftovers)),
        }

    def _stem(self) -> str:
        return self.inputs.stem or output_stem(self.inputs.source_files[0])

    def _files(self, field: str) -> Iterator[tuple[Path, Path, Mapping[str, Any] | None]]:
        """Each file of a field, with its final path and its sidecar's own entries."""
        value = getattr(self.inputs, field)
        if not isdefined(value) or not value:
            return
        names = _as_list(self.inputs.names[field])
        sidecars = (self.inputs.sidecars or {}).get(field)
        if not isinstance(sidecars, list):
            sidecars = [sidecars] * len(names)
        for source, name, entries in zip(_as_list(value), names, sidecars, strict=True):
            if "{stem}" in name:
                name = name.replace("{stem}", self._stem())
            yield Path(source), Path(self.inputs.out_dir).absolute() / name, entries

    def _sidecar(self, entries: Mapping[str, Any]) -> bytes:
        content = {**(self.inputs.metadata or {}), **entries}
        if isdefined(self.inputs.warnings):
            content["Warnings"] = list(dict.fromkeys(self.inputs.warnings))
        return json_bytes(content)


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]
