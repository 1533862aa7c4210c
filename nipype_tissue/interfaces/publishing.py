"""The last node of a workflow: results leave the work folder under their final names."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from nipype.interfaces.base import Directory, DynamicTraitedSpec, File, InputMultiObject, isdefined, traits
from nipype.interfaces.io import add_traits

from ..io.files.atomic import check_writable
from ..io.files.fingerprints import stamp
from ..io.files.names import output_stem
from ..io.results.publishing import NamedFile, publish_results
from ..io.results.table import name_results
from ..pipeline.plan import results_of
from ._base import Stage, StageInputSpec, StageOutputSpec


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
    title = "Writing the results"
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
        inputs = self.inputs
        check_writable(inputs.out_dir)
        saved = publish_results(
            Path(inputs.out_dir).absolute(),
            self._files(),
            metadata=inputs.metadata or {},
            warnings=inputs.warnings if isdefined(inputs.warnings) else None,
            protected=list(map(Path, [*(inputs.source_files or []), *(inputs.protected_files or [])])),
            stem=self._stem() if inputs.leftover_patterns else "",
            leftover_patterns=inputs.leftover_patterns,
        )
        return {
            "out_files": list(map(str, saved.files)),
            "published": saved.paths,
            # Those of the leftovers too, so that a cached warning goes when its file does.
            "stamps": {str(path): stamp(path) for path in (*saved.files, *saved.leftovers)},
            "warnings": saved.warnings,
        }

    def _stem(self) -> str:
        return self.inputs.stem or output_stem(self.inputs.source_files[0])

    def _files(self) -> Iterator[NamedFile]:
        for field, names in self.inputs.names.items():
            if not (value := getattr(self.inputs, field)):
                continue
            sidecars = (self.inputs.sidecars or {}).get(field)
            if not isinstance(sidecars, list):
                sidecars = [sidecars] * len(_as_list(names))
            for source, name, entries in zip(_as_list(value), _as_list(names), sidecars, strict=True):
                name = name.replace("{stem}", self._stem()) if "{stem}" in name else name
                yield NamedFile(field, source, name, entries, not isinstance(names, str))


class PublishResults(Publish):
    """Publish a run's outputs, each an input of its port's name, as the table of results says."""

    def __init__(self, command: str, ports: Iterable[str], **inputs: Any) -> None:
        super().__init__(dict.fromkeys(ports, command), **inputs)
        self._command = command

    def _files(self) -> Iterator[NamedFile]:
        run = {port: value for port in self.inputs.names if isdefined(value := getattr(self.inputs, port))}
        return name_results(results_of(self._command), run, self._stem())


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]
