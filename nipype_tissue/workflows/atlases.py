"""Multi-atlas skull stripping and labelling."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from nipype.pipeline.engine import MapNode, Node, Workflow

from ..interfaces import FrameTarget, FuseLabels, FuseMasks, RankAtlases, RegisterAtlas
from ..io.atlases.folders import Purpose, read_atlas_folder
from ..io.files.names import PathName
from ..methods import Fusion
from ._nodes import gather_warnings, ports, same
from .stripping import init_strip_wf

_FOR_FUSION = ("frame_file", "image_files", "label_files")
_TARGET = ("in_file", "mask_file", "lesion_file")
_MASK = ("mask_file", "mask_source")
_FUSED = ("labels_file", "confidence_file", "volumes_file")
_OUT, _IN = "outputnode.", "inputnode."


def init_atlases_wf(
    *,
    atlases: PathName,
    purpose: Purpose = "labels",
    parameters: Mapping[str, Any] | None = None,
    num_threads: int = 1,
    name: str = "atlases_wf",
) -> Workflow:
    """Register each atlas in a MapNode, rank them, and vote on the brain mask.

    Parameters
    ----------
    atlases
        The folder. It is checked at once, and an InputError lists its problems.
    purpose
        ``mask`` warps only masks, ``labels`` also the labels as they are, and ``tissues`` their tissues.
    parameters
        Fields of :class:`nipype_tissue.methods.Fusion`.

    Inputs
    ------
    in_file
        A T1w head or stripped brain.
    mask_file, mask_source
        From :func:`init_strip_wf`.
    lesion_file, region_file
        Optional: voxels to keep out of the registration and the labels, and the only ones to label.

    Outputs
    -------
    mask_file, mask_source
        The atlases' vote, and ``atlases``, if the mask was the template's and they have masks.
    frame_file, image_files, label_files
        The scan and the selected atlases on one grid, for FuseLabels or FuseTissues.
    ranking_file
        TSV of each atlas's rank, mutual information, match and status.
    warnings
        Among them, each atlas that was left out.
    """
    fusion, folder = Fusion(**(parameters or {})), read_atlas_folder(atlases, purpose)
    inputnode, outputnode = ports(
        [*_TARGET, "mask_source", "region_file"], [*_MASK, *_FOR_FUSION, "ranking_file", "warnings"]
    )
    frame = Node(FrameTarget(), name="frame", n_procs=num_threads, mem_gb=0.5)
    each = RegisterAtlas(
        method=fusion.registration,
        relabel=folder.tissues,
        save_labels=purpose != "mask",
        num_threads=num_threads,
    )
    register = MapNode(each, iterfield=["atlas"], name="register", n_procs=num_threads, mem_gb=0.9)
    register.inputs.atlas = [
        {part: str(value) for part, value in asdict(atlas).items() if value} for atlas in folder.atlases
    ]
    rank = Node(RankAtlases(select=fusion.select), name="rank", run_without_submitting=True)
    vote = Node(FuseMasks(required=purpose == "mask"), name="vote_mask", n_procs=num_threads, mem_gb=0.5)

    workflow = Workflow(name=name)
    workflow.connect(
        [
            (inputnode, frame, same(*_TARGET, "mask_source", "region_file")),
            (inputnode, register, same(*_TARGET)),
            (frame, register, [*same("frame_file", "whole_head"), ("rough", "save_mask")]),
            (register, rank, [*same("warped"), ("warnings", "atlas_warnings")]),
            (inputnode, vote, same(*_MASK)),
            (rank, vote, same("mask_files")),
            (frame, outputnode, same("frame_file")),
            (rank, outputnode, same("image_files", "label_files", "ranking_file")),
            (vote, outputnode, same(*_MASK)),
        ]
    )
    warnings = gather_warnings(workflow, [frame, rank, vote], "atlas_warnings")
    workflow.connect(warnings, "out", outputnode, "warnings")
    return workflow


def init_atlas_strip_wf(
    *,
    atlases: PathName,
    contrast: str = "unknown",
    skull_strip: str = "auto",
    num_threads: int = 1,
    name: str = "atlas_strip_wf",
) -> Workflow:
    """Strip the skull by the majority vote of the atlases' masks.

    Parameters
    ----------
    atlases
        As for :func:`init_atlases_wf`.
    contrast, skull_strip
        As for :func:`init_strip_wf`.

    Inputs
    ------
    in_file, lesion_file
        A T1w head, and optionally voxels to keep out of the registration.

    Outputs
    -------
    mask_file, mask_source, ranking_file, warnings
        As from :func:`init_atlases_wf`.
    """
    inputnode, outputnode = ports(["in_file", "lesion_file"], [*_MASK, "ranking_file", "warnings"])
    strip = init_strip_wf(contrast=contrast, skull_strip=skull_strip, num_threads=num_threads)
    warp = init_atlases_wf(atlases=atlases, purpose="mask", num_threads=num_threads)

    workflow = Workflow(name=name)
    workflow.connect(
        [
            (inputnode, strip, same("in_file", "lesion_file", to=_IN)),
            (inputnode, warp, same("in_file", "lesion_file", to=_IN)),
            (strip, warp, same(*_MASK, prefix=_OUT, to=_IN)),
            (warp, outputnode, same(*_MASK, "ranking_file", prefix=_OUT)),
        ]
    )
    workflow.connect(gather_warnings(workflow, [strip, warp], "all_warnings"), "out", outputnode, "warnings")
    return workflow


def init_fuse_wf(
    *,
    atlases: PathName,
    parameters: Mapping[str, Any] | None = None,
    skull_strip: str = "auto",
    num_threads: int = 1,
    name: str = "fuse_wf",
) -> Workflow:
    """Label a scan with the atlases' own labels.

    Parameters
    ----------
    atlases, parameters
        As for :func:`init_atlases_wf`.
    skull_strip
        As for :func:`init_strip_wf`.

    Inputs
    ------
    in_file
        A T1w head or stripped brain.
    mask_file
        Optional: a brain mask, which takes the place of the stripping.
    lesion_file, region_file
        Optional: voxels to keep out of the registration and the labels, and the only ones to label.

    Outputs
    -------
    labels_file, confidence_file
        The labels, and the winning label's share of the votes, on the scan's grid.
    volumes_file, ranking_file
        TSVs of the labels' volumes and of the atlases' ranks.
    warnings
        Every stage's doubts.
    """
    inputnode, outputnode = ports([*_TARGET, "region_file"], [*_FUSED, "ranking_file", "warnings"])
    strip = init_strip_wf(skull_strip=skull_strip, num_threads=num_threads)
    warp = init_atlases_wf(atlases=atlases, parameters=parameters, num_threads=num_threads)
    fuse = Node(
        FuseLabels(parameters=dict(parameters or {}), names=read_atlas_folder(atlases).names),
        name="fuse_labels",
        n_procs=num_threads,
        mem_gb=0.8,
    )

    workflow = Workflow(name=name)
    workflow.connect(
        [
            (inputnode, strip, same(*_TARGET, to=_IN)),
            (inputnode, warp, same("in_file", "lesion_file", "region_file", to=_IN)),
            (strip, warp, same(*_MASK, prefix=_OUT, to=_IN)),
            (inputnode, fuse, same("in_file", "lesion_file")),
            (warp, fuse, same(*_FOR_FUSION, prefix=_OUT)),
            (warp, outputnode, same("ranking_file", prefix=_OUT)),
            (fuse, outputnode, same(*_FUSED)),
        ]
    )
    workflow.connect(
        gather_warnings(workflow, [strip, warp, fuse], "all_warnings"), "out", outputnode, "warnings"
    )
    return workflow
