"""What every interface shares: threads, the algorithm version and warnings."""

import hashlib
from functools import cache
from pathlib import Path
from typing import Any

from nipype.interfaces.base import BaseInterfaceInputSpec, SimpleInterface, TraitedSpec, traits
from threadpoolctl import threadpool_limits

from ..core._threads import use_threads


@cache
def _source_digest() -> str:
    """Nipype hashes inputs and not code, so the code is made an input."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


class StageInputSpec(BaseInterfaceInputSpec):
    num_threads = traits.Range(
        low=1, value=1, usedefault=True, nohash=True, desc="threads to use; the result does not depend on it"
    )
    algorithm_version = traits.Str(desc="set by the interface, so that an upgrade is not answered from a cache")


class StageOutputSpec(TraitedSpec):
    warnings = traits.List(traits.Str, desc="doubts about the input or the result, in plain words")


class Stage(SimpleInterface):
    """Read, call the core, write. Subclasses implement ``_run``."""

    def __init__(self, **inputs: Any) -> None:
        super().__init__(**inputs)
        self.inputs.algorithm_version = _source_digest()

    def _run(self, folder: Path) -> dict[str, Any]:
        """Write into ``folder`` and return the outputs by name."""
        raise NotImplementedError

    def _run_interface(self, runtime: Any) -> Any:
        # BLAS splits its sums by thread count, which would change the last bits.
        with use_threads(self.inputs.num_threads), threadpool_limits(1):
            self._results = {"warnings": [], **self._run(Path(runtime.cwd))}
        return runtime
