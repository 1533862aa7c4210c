"""Multi-atlas segmentation: register atlases, rank them, and fuse their labels."""

from .alignment import AtlasFit, align_atlas, atlas_brain
from .intensities import frame_target, match_intensities, mutual_information
from .masks import vote_masks
from .protocol import follow_atlases, overruled_mixels
from .tiles import Fused, WarpedAtlas, fuse_labels

__all__ = [
    "AtlasFit",
    "Fused",
    "WarpedAtlas",
    "align_atlas",
    "atlas_brain",
    "follow_atlases",
    "frame_target",
    "fuse_labels",
    "match_intensities",
    "mutual_information",
    "overruled_mixels",
    "vote_masks",
]
