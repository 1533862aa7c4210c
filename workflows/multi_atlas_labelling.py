"""Label scans in the protocol of your own atlases, and gather the labels' volumes in one table.

    python workflows/multi_atlas_labelling.py ATLAS_DIR OUT_DIR sub-01_T1w.nii.gz sub-02_T1w.nii.gz

ATLAS_DIR holds <id>_T1w.nii.gz and <id>_dseg.nii.gz for each atlas. With --jobs, the registrations
of all atlases to all scans share that many processes.
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

import nipype_tissue  # noqa: F401  (before Nipype, whose version check it turns off)

# isort: split
from nipype import Node, Workflow

from nipype_tissue.errors import InputError
from nipype_tissue.interfaces import Publish
from nipype_tissue.io import check_image, output_stem, read_table, write_tsv
from nipype_tissue.workflows import init_fuse_wf, run_workflow

NAMES = {
    "labels_file": "{stem}_dseg.nii.gz",
    "confidence_file": "{stem}_desc-confidence_probseg.nii.gz",
    "volumes_file": "{stem}_volumes.tsv",
    "ranking_file": "{stem}_atlases.tsv",
}
# Such as {"fusion": "vote"}, or {"select": 5} for the five atlases that are most like each scan.
PARAMETERS = {"fusion": "joint"}


def init_labelling_wf(*, scans: Sequence[Path], atlases: Path, out_dir: Path) -> Workflow:
    """One branch per scan, which ends in a node ``publish_<number>``. Paths are absolute."""
    workflow = Workflow("multi_atlas_labelling_wf")
    for number, scan in enumerate(scans, 1):
        fuse = init_fuse_wf(atlases=atlases, parameters=PARAMETERS, name=f"scan_{number}_wf")
        fuse.inputs.inputnode.in_file = str(scan)
        sink = Publish(NAMES, sidecars={"labels_file": PARAMETERS}, source_files=[scan], out_dir=out_dir)
        publish = Node(sink, name=f"publish_{number}", mem_gb=0.3)
        for field in (*NAMES, "warnings"):
            workflow.connect(fuse, f"outputnode.{field}", publish, field)
    return workflow


def run(atlases: Path, out_dir: Path, scans: list[Path], work_dir: Path | None, jobs: int) -> Path:
    """Label the scans, and return the table of all their volumes."""
    stems = [output_stem(scan) for scan in scans]
    for scan, stem in zip(scans, stems, strict=True):
        check_image(scan)
        if stems.count(stem) > 1:
            raise InputError(
                f"the results of {scan} and another scan would share the name {stem}; rename one"
            )
    workflow = init_labelling_wf(
        scans=[scan.absolute() for scan in scans], atlases=atlases.absolute(), out_dir=out_dir.absolute()
    )
    plugin = "MultiProc" if jobs > 1 else "Linear"
    result = run_workflow(workflow, work_dir=work_dir, plugin=plugin, plugin_args={"n_procs": jobs})
    rows = [
        {"scan": stem, **row}
        for number, stem in enumerate(stems, 1)
        for row in read_table(result.outputs[f"publish_{number}"]["published"]["volumes_file"])
    ]
    return write_tsv(out_dir / "volumes.tsv", rows)


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("atlases", type=Path)
    parser.add_argument("out_dir", type=Path)
    parser.add_argument("scans", type=Path, nargs="+", help="T1w heads or stripped brains")
    parser.add_argument("-w", "--work-dir", type=Path, help="keep intermediate files here")
    parser.add_argument("--jobs", type=int, default=1, help="processes to run side by side")
    try:
        print(run(**vars(parser.parse_args(argv))))
    except InputError as error:
        parser.error(str(error))
    return 0


if __name__ == "__main__":
    sys.exit(main())
