"""Each node's peak memory as a cluster's job, beside the ``mem_gb`` that it declares.

    python -m benchmarks.node_memory [--method NAME] [--atlases DIR] [--cold]

The scan is the demo head in a noisy field of view of 256 x 256 x 256 voxels. Linux only.
"""

import argparse
import os
import tempfile
from pathlib import Path
from typing import Any

import nibabel as nb
import numpy as np

from nipype_tissue.data import demo_path
from nipype_tissue.workflows import init_derivatives_wf, init_segment_wf

from ._process import run_module
from ._tables import table

# After nipype_tissue, which turns off Nipype's version check.
from nipype.pipeline.engine.utils import topological_sort  # isort: skip
from nipype.pipeline.plugins.base import PluginBase, create_pyscript  # isort: skip


class ApartPlugin(PluginBase):
    """Runs each node as the cluster plugins do, by a script in a process of its own."""

    def __init__(self, folder: Path, environment: dict[str, str]) -> None:
        super().__init__()
        self._script = folder / "job.py"
        search_path = os.pathsep.join([str(folder), os.environ.get("PYTHONPATH", "")])
        self._environment = {**environment, "PYTHONPATH": search_path, "PYTHONDONTWRITEBYTECODE": "1"}
        self.rows: list[list[str]] = []

    def run(self, graph: Any, config: Any, updatehash: bool = False) -> None:
        for node in topological_sort(graph)[0]:
            if node.run_without_submitting:
                node.run()
                continue
            script = Path(create_pyscript(node, store_exception=False)).read_text()
            # Not the usage that wait4 gives, which starts from this process's own peak.
            self._script.write_text(script + "\nprint(open('/proc/self/status').read())")
            status = run_module("job", environment=self._environment).output
            peak = int(status.rpartition("VmHWM:")[2].split()[0]) / 2**20
            self.rows.append([f"`{node.name}`", f"{peak:.2f}", f"{node.mem_gb:.2f}"])


def large_head(path: Path) -> Path:
    image = nb.Nifti1Image.from_filename(demo_path())
    data = np.pad(image.get_fdata(dtype=np.float32), [(0, 256 - size) for size in image.shape])
    noise = np.random.default_rng(0).normal(0, 0.01 * data.max(), data.shape)
    nb.Nifti1Image(np.abs(data + noise).astype(np.float32), image.affine).to_filename(path)
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--atlases", type=Path)
    parser.add_argument("--cold", action="store_true", help="let each job compile its kernels")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        segment = init_segment_wf(method=args.method, atlases=args.atlases)
        workflow = init_derivatives_wf(out_dir=folder / "out", segment_wf=segment)
        workflow.inputs.inputnode.in_files = [str(large_head(folder / "head_T1w.nii"))]
        workflow.base_dir = temporary
        workflow.config["execution"].update(remove_unnecessary_outputs=False, crashdump_dir=temporary)
        plugin = ApartPlugin(folder, {"NUMBA_CACHE_DIR": str(folder / "kernels")} if args.cold else {})
        workflow.run(plugin)
    print(table(["node", "peak, GiB", "`mem_gb`"], plugin.rows))


if __name__ == "__main__":
    main()
