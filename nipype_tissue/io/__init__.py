"""Files in and out. Every rule about a format stands here, once."""

from .._lazy import lazy_exports

_MODULES = {
    "Atlas": "atlases",
    "AtlasFolder": "atlases",
    "Scan": "images",
    "Study": "bids",
    "StudyScan": "bids",
    "check_image": "images",
    "find_scans": "bids",
    "output_stem": "names",
    "read_atlas_folder": "atlases",
    "read_labels": "images",
    "read_map": "images",
    "read_mask": "images",
    "read_scan": "images",
    "read_table": "tables",
    "read_template": "template",
    "read_transform": "transforms",
    "write_image": "images",
    "write_transform": "transforms",
    "write_tsv": "tables",
    "write_volume": "images",
}

__getattr__, __dir__, __all__ = lazy_exports(__name__, _MODULES)
