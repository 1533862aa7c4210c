"""Multi-atlas segmentation: register atlases, rank them, and fuse their labels."""

from .alignment import AtlasFit, align_atlas
from .intensities import frame_target, match_intensities, mutual_information
from .masks import vote_masks
from .tiles import Fused, WarpedAtlas, fuse_labels

__all__ = [
    "AtlasFit",
    "Fused",
    "WarpedAtlas",
    "align_atlas",
    "frame_target",
    "fuse_labels",
    "match_intensities",
    "mutual_information",
    "vote_masks",
]
