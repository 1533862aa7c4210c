"""``nipype-tissue warmup``: fill the cache of compiled kernels."""

import argparse
import sys
import time


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-v", "--verbose", action="store_true", help="show tracebacks")


def run(args: argparse.Namespace) -> None:
    from ..data import template_path
    from ..workflows import init_segment_wf, run_workflow

    print("Compiling for this machine, which takes up to a minute if it has not been done.", file=sys.stderr)
    began = time.monotonic()
    # Running the pipeline on a small head compiles just what a real run needs.
    workflow = init_segment_wf(report=False)
    workflow.inputs.inputnode.in_files = [str(template_path("2mm_T1w"))]
    run_workflow(workflow, progress=False)
    print(f"Ready after {time.monotonic() - began:.0f} s.", file=sys.stderr)
