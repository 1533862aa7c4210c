"""Checks of how well the fitted anatomy explains a scan."""

__all__: list[str] = []
