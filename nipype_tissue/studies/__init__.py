"""Work on many scans: the BIDS participant and group levels."""

__all__: list[str] = []
