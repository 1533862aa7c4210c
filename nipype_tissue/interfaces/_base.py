"""What every interface shares: threads, the algorithm version and warnings."""

import hashlib
from functools import cache
from pathlib import Path
from typing import Any

from nipype.interfaces.base import BaseInterfaceInputSpec, SimpleInterface, TraitedSpec, traits
from threadpoolctl import threadpool_limits

from ..core._threads import use_threads
from ..io._fingerprints import fingerprint, paths_in


@cache
def source_digest() -> str:
    """Nipype hashes inputs and not code, so the code is made an input."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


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
    """Read, call the core, write. Subclasses implement ``_run``."""

    def __init__(self, **inputs: Any) -> None:
        super().__init__(**inputs)
        self.inputs.algorithm_version = source_digest()

    def _run(self, folder: Path) -> dict[str, Any]:
        """Write into ``folder`` and return the outputs by name."""
        raise NotImplementedError

    def _run_interface(self, runtime: Any) -> Any:
        # BLAS splits its sums by thread count, which would change the last bits.
        with use_threads(self.inputs.num_threads), threadpool_limits(1):
            self._results = {"warnings": [], **self._run(Path(runtime.cwd))}
        return runtime

    def _list_outputs(self) -> dict[str, Any]:
        # Nipype asks without running when a cached file has gone. On this error it runs the stage again.
        if not self._results:
            raise FileNotFoundError(f"{type(self).__name__} has not run")
        return self._results
