"""``nipype-tissue fuse``: label a scan in the protocol of a folder of atlases."""

import argparse
from pathlib import Path

from ..methods import Fusion, acting_parameters
from ._method_options import add_atlas_options, method_parameters
from ._options import (
    absolute_path,
    add_output_option,
    add_run_options,
    add_strip_options,
    check_inputs,
    run_and_publish,
    set_files,
)

_SMALLEST_BRAIN_ML = 700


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
    check_inputs(args, args.mask, args.lesion_mask, scans=[args.image])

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
    set_files(fuse.inputs.inputnode, **files)
    provenance = {"Parameters": acting_parameters(fusion)}
    result = run_and_publish(fuse, args, source_files=[str(args.image)], provenance=provenance)
    print(*result.outputs["publish"]["published"].values(), sep="\n")


def _is_whole_brain(mask: Path, image: Path) -> bool:
    from ..io.images.scans import read_mask, read_scan

    inside = read_mask(mask, read_scan(image))
    return bool(inside.data.sum() * inside.grid.voxel_ml >= _SMALLEST_BRAIN_ML)
