"""The table of segmentation methods."""
