"""What every interface shares: threads, the algorithm version and warnings."""

import hashlib
from pathlib import Path
from typing import Any, Protocol, TypeAlias

from nipype.interfaces.base import BaseInterfaceInputSpec, SimpleInterface, TraitedSpec, traits

from ..io.files.fingerprints import fingerprint, paths_in, source_digest
from ..io.results.contents import write_contents
from ..pipeline import computing


class _Product(Protocol):
    def outputs(self) -> dict[str, Any]: ...


Outputs: TypeAlias = dict[str, Any] | _Product


class StageInputSpec(BaseInterfaceInputSpec):
    num_threads = traits.Range(
        low=1, value=1, usedefault=True, nohash=True, desc="threads to use; the result does not depend on it"
    )
    algorithm_version = traits.Str(
        desc="set by the interface, so that an upgrade is not answered from a cache"
    )

    def get_hashval(self, hash_method: str | None = None) -> tuple[list[Any], str]:
        """Add each file's name and checksum: Nipype's default trusts its size and time."""
        hashed, value = super().get_hashval(hash_method)
        prints = [
            fingerprint(path)
            for name, given in sorted(self.trait_get().items())
            if not (self.has_metadata(name, "nohash", True) or self.has_metadata(name, "hash_files", False))
            for path in paths_in(given)
        ]
        return [*hashed, ("fingerprints", prints)], hashlib.sha256(
            ascii((value, prints)).encode()
        ).hexdigest()[:32]


class StageOutputSpec(TraitedSpec):
    warnings = traits.List(traits.Str, desc="doubts about the input or the result, in plain words")


class Stage(SimpleInterface):
    """Load, call a step of the pipeline, save. Subclasses implement ``_run``."""

    title = ""
    """What the progress display calls it."""

    def __init__(self, **inputs: Any) -> None:
        super().__init__(**inputs)
        self.inputs.algorithm_version = source_digest()

    def _run(self, folder: Path) -> Outputs:
        """The step's product, or the outputs by name. Contents among them are written into ``folder``."""
        raise NotImplementedError

    def _outputs_of(self, product: Any) -> dict[str, Any]:
        return {"warnings": getattr(product, "warnings", []), **product.outputs()}

    def _run_interface(self, runtime: Any) -> Any:
        folder, ports = Path(runtime.cwd), self.output_spec.class_trait_names()
        with computing(self.inputs.num_threads):
            made = self._run(folder)
            if not isinstance(made, dict):
                made = self._outputs_of(made)
            wanted = {port: value for port, value in made.items() if port in ports and value is not None}
            self._results = {"warnings": [], **write_contents(folder, wanted)}
        return runtime

    def _list_outputs(self) -> dict[str, Any]:
        # Nipype asks without running when a cached file has gone. On this error it runs the stage again.
        if not self._results:
            raise FileNotFoundError(f"{type(self).__name__} has not run")
        return self._results
