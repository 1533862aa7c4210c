"""``nipype-tissue fuse``: label a scan in the protocol of a folder of atlases."""

import argparse
from pathlib import Path

from .. import __version__
from ..methods import Fusion
from ._method_options import add_atlas_options, method_parameters
from ._options import (
    absolute_path,
    add_output_option,
    add_run_options,
    add_strip_options,
    check_inputs,
    run_from_args,
)

__all__: list[str] = []

_SMALLEST_BRAIN_ML = 700
_NAMES = {
    "labels_file": "{stem}_dseg.nii.gz",
    "confidence_file": "{stem}_desc-confidence_probseg.nii.gz",
    "volumes_file": "{stem}_volumes.tsv",
    "ranking_file": "{stem}_atlases.tsv",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("image", type=absolute_path, metavar="IMAGE", help="a T1w head or stripped brain")
    add_output_option(parser)
    parser.add_argument(
        "--mask",
        type=absolute_path,
        metavar="FILE",
        help="label only these voxels; a mask of the whole brain also takes the place of skull stripping",
    )
    add_strip_options(parser)
    add_atlas_options(parser, required=True)
    add_run_options(parser)


def run(args: argparse.Namespace) -> None:
    fusion = Fusion(**method_parameters(args))
    check_inputs(args, args.image, args.mask, args.lesion_mask)

    from nipype import Node, Workflow

    from ..interfaces import Publish
    from ..workflows import init_fuse_wf

    fuse = init_fuse_wf(
        atlases=args.atlases,
        parameters=fusion.parameters,
        skull_strip=args.skull_strip,
        num_threads=args.threads,
    )
    files = {"in_file": args.image, "lesion_file": args.lesion_mask}
    if args.mask:
        files["mask_file" if _is_whole_brain(args.mask, args.image) else "region_file"] = args.mask
    fuse.inputs.inputnode.trait_set(**{field: str(path) for field, path in files.items() if path})
    sink = Publish(
        _NAMES,
        sidecars={
            "labels_file": {"Parameters": fusion.parameters},
            "confidence_file": {"Values": "the winning label's share of the votes"},
        },
        metadata={"Software": f"nipype-tissue {__version__}"},
        source_files=[str(args.image)],
        out_dir=str(args.out_dir),
    )
    publish = Node(sink, name="publish", n_procs=args.threads, mem_gb=0.3)
    workflow = Workflow("fuse_command_wf")
    workflow.connect([(fuse, publish, [(f"outputnode.{field}", field) for field in (*_NAMES, "warnings")])])
    print(*run_from_args(workflow, args).outputs["publish"]["published"].values(), sep="\n")


def _is_whole_brain(mask: Path, image: Path) -> bool:
    from ..io.images import read_mask, read_scan

    inside = read_mask(mask, read_scan(image))
    return bool(inside.data.sum() * inside.grid.voxel_ml >= _SMALLEST_BRAIN_ML)
