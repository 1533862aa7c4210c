"""Files in and out. Every rule about a format stands here, once."""

from .._lazy import lazy_exports

_MODULES = {
    "Atlas": "atlases.folders",
    "AtlasFolder": "atlases.folders",
    "Scan": "images.scans",
    "Study": "bids.scans",
    "StudyScan": "bids.scans",
    "check_image": "images.scans",
    "find_scans": "bids.study",
    "output_stem": "files.names",
    "read_atlas_folder": "atlases.folders",
    "read_labels": "images.scans",
    "read_map": "images.scans",
    "read_mask": "images.scans",
    "read_scan": "images.scans",
    "read_table": "tables.text",
    "read_template": "atlases.template",
    "read_transform": "transforms.itk",
    "write_image": "images.scans",
    "write_transform": "transforms.itk",
    "write_tsv": "tables.text",
    "write_volume": "images.scans",
}

__getattr__, __dir__, __all__ = lazy_exports(__name__, _MODULES)
