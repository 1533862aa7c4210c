"""Checks of how well the fitted anatomy explains a scan."""
