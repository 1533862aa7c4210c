"""Files in and out. Every rule about a format stands here, once."""

from .._lazy import lazy_exports

_MODULES = {
    "Scan": "images",
    "Study": "bids",
    "StudyScan": "bids",
    "find_scans": "bids",
    "read_atlas_folder": "atlases",
    "read_labels": "images",
    "read_map": "images",
    "read_mask": "images",
    "read_scan": "images",
    "read_transform": "transforms",
    "write_transform": "transforms",
    "write_image": "images",
    "write_volume": "images",
}

__getattr__, __dir__, __all__ = lazy_exports(__name__, _MODULES)
