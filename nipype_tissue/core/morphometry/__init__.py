"""Measures of shape: the fine warp to the template, regions and cortical thickness."""
