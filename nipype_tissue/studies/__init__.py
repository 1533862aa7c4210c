"""Work on many scans: the BIDS participant and group levels, and comparisons of methods."""
