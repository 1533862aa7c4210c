"""Segment a head between real ANTs and FSL nodes.

ANTs' N4 corrects the bias, nipype-tissue segments, FSL applies the mask, and ANTs brings an image
in MNI space onto the scan with nipype-tissue's transform::

    python with_fsl_and_ants.py sub-01_T1w.nii.gz -o out --mni-labels atlas.nii.gz

N4BiasFieldCorrection, antsApplyTransforms, antsRegistration and fslmaths must be on PATH.
programs_from_pypi.py provides them where the suites are not installed.
"""

import argparse
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path

import nipype_tissue  # noqa: F401  (before Nipype, whose version check it turns off)

# isort: split
from nipype import Node, Workflow
from nipype.interfaces import ants, fsl

from nipype_tissue.data import template_path
from nipype_tissue.errors import InputError
from nipype_tissue.interfaces import Publish
from nipype_tissue.io import check_image
from nipype_tissue.workflows import init_segment_wf, run_workflow

PROGRAMS = ("N4BiasFieldCorrection", "antsApplyTransforms", "antsRegistration", "fslmaths")
NAMES = {
    "brain": "{stem}_desc-brain_T1w.nii.gz",
    "mask": "{stem}_desc-brain_mask.nii.gz",
    "labels": "{stem}_dseg.nii.gz",
    "volumes": "{stem}_volumes.tsv",
    "template": "{stem}_desc-template_T1w.nii.gz",
    "atlas": "{stem}_desc-atlas_dseg.nii.gz",
}


def init_pipeline_wf(
    *, scan: Path, out_dir: Path, mni_labels: Path | None = None, threads: int = 1
) -> Workflow:
    """The whole pipeline for one T1w scan. Paths are absolute."""
    n4 = Node(
        ants.N4BiasFieldCorrection(
            input_image=scan,
            output_image="corrected_T1w.nii",
            copy_header=True,
            shrink_factor=4,
            n_iterations=[50, 50, 30],
            convergence_threshold=1e-4,
        ),
        name="n4",
        n_procs=threads,
        mem_gb=1,
    )
    segment = init_segment_wf(report=False, num_threads=threads)
    apply_mask = Node(fsl.ApplyMask(output_type="NIFTI_GZ"), name="apply_mask", mem_gb=0.5)
    publish = Node(Publish(NAMES, source_files=[scan], out_dir=out_dir), name="publish", mem_gb=0.3)

    workflow = Workflow("with_fsl_and_ants_wf")
    workflow.connect(n4, "output_image", segment, "inputnode.in_files")
    workflow.connect(n4, "output_image", apply_mask, "in_file")
    workflow.connect(segment, "outputnode.mask_file", apply_mask, "mask_file")
    workflow.connect(apply_mask, "out_file", publish, "brain")
    for field in "mask", "labels", "volumes":
        workflow.connect(segment, f"outputnode.{field}_file", publish, field)

    in_mni_space = {"template": (template_path("2mm_T1w"), "Linear")}
    if mni_labels:
        in_mni_space["atlas"] = mni_labels, "NearestNeighbor"
    for field, (image, interpolation) in in_mni_space.items():
        resampler = ants.ApplyTransforms(
            input_image=image, interpolation=interpolation, output_image="warped.nii"
        )
        warp = Node(resampler, name=f"warp_{field}", n_procs=threads, mem_gb=1)
        workflow.connect(n4, "output_image", warp, "reference_image")
        # The list is in ANTs' own order and formats, so it needs no conversion.
        workflow.connect(segment, "outputnode.transforms", warp, "transforms")
        workflow.connect(warp, "output_image", publish, field)
    return workflow


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("scan", type=Path, help="a T1w scan of a head, in NIfTI")
    parser.add_argument("-o", "--out-dir", type=Path, required=True)
    parser.add_argument(
        "--mni-labels", type=Path, help="labels in MNI152NLin2009cAsym space, to bring onto the scan"
    )
    parser.add_argument("-w", "--work-dir", type=Path, help="keep intermediate files here")
    parser.add_argument("--threads", type=int, default=1)
    args = parser.parse_args(argv)
    try:
        if missing := [name for name in PROGRAMS if not shutil.which(name)]:
            raise InputError(
                f"not on PATH: {', '.join(missing)}; install ANTs and FSL, or see programs_from_pypi.py"
            )
        for image in filter(None, [args.scan, args.mni_labels]):
            check_image(image)
        workflow = init_pipeline_wf(
            scan=args.scan.absolute(),
            out_dir=args.out_dir.absolute(),
            mni_labels=args.mni_labels and args.mni_labels.absolute(),
            threads=args.threads,
        )
        result = run_workflow(workflow, work_dir=args.work_dir)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    print(*result.outputs["publish"]["out_files"], sep="\n")
    return 0


if __name__ == "__main__":
    sys.exit(main())
