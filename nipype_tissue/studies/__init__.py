"""Work on many scans: the BIDS participant and group levels, and comparisons of methods."""

__all__: list[str] = []
