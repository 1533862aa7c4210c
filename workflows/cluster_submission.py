"""Segment a list of heads on a Slurm cluster, with a Nipype workflow of your own.

    python workflows/cluster_submission.py a_T1w.nii.gz b_T1w.nii.gz -o OUT_DIR -w WORK_DIR \\
        --sbatch-args="--partition=short --time=10"

Each step is a job that asks for its own CPUs and memory; cheap steps run here. Keep this process alive
until it ends. Every job must reach the scans, both folders and this Python under the same paths.
For a BIDS study, ``nipype-tissue bids --plugin SLURM`` needs no script.
"""

import argparse
import sys
from pathlib import Path

from nipype_tissue.errors import InputError
from nipype_tissue.io import output_stem
from nipype_tissue.workflows import init_derivatives_wf, init_segment_wf, run_workflow

# After nipype_tissue, which turns off Nipype's version check: compute nodes often have no network.
from nipype import Workflow  # isort: skip


def init_heads_wf(images: list[Path], out_dir: Path, threads: int) -> Workflow:
    """One independent branch to a head. Add your own nodes here, each with ``mem_gb`` and ``n_procs``."""
    if len({output_stem(image) for image in images}) < len(images):
        raise InputError("two of the scans would give results of one name; rename one")
    workflow = Workflow(name="heads_wf")
    for number, image in enumerate(images, 1):
        segment = init_segment_wf(num_threads=threads)
        head = init_derivatives_wf(out_dir=out_dir, segment_wf=segment, name=f"head_{number}")
        head.inputs.inputnode.in_files = [str(image.absolute())]
        workflow.add_nodes([head])
    return workflow


def run(
    images: list[Path], out_dir: Path, work_dir: Path, plugin: str, sbatch_args: str, threads: int
) -> int:
    """Return the exit status: 1 if any step failed."""
    # Unlike Workflow.run, run_workflow passes each node's needs on to the scheduler.
    result = run_workflow(
        init_heads_wf(images, out_dir, threads),
        work_dir=work_dir,
        plugin=plugin,
        plugin_args={"sbatch_args": sbatch_args, "max_jobs": 50},
        keep_going=True,
    )
    for step, error in result.failures.items():
        print(f"{step} failed: {error}", file=sys.stderr)
    return 1 if result.failures else 0


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("images", type=Path, nargs="+")
    parser.add_argument("-o", "--out-dir", type=Path, required=True)
    parser.add_argument("-w", "--work-dir", type=Path, required=True)
    parser.add_argument("--plugin", default="SLURM", help="SLURM (default), or MultiProc for a trial here")
    parser.add_argument("--sbatch-args", default="", help="your site's options, for every job")
    parser.add_argument("--threads", type=int, default=1, help="CPUs of a job (default: 1)")
    try:
        return run(**vars(parser.parse_args(argv)))
    except InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    sys.exit(main())
