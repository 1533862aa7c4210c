"""Made-up brains and scans, whose truth is known."""
