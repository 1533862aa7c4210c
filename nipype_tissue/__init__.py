"""Brain masks, tissue labels, partial-volume fractions and volumes from a head MRI."""

import os

# Without this, building the first Nipype interface makes a network request.
os.environ.setdefault("NIPYPE_NO_ET", "1")

__version__ = "0.1.0"
__all__ = ["__version__"]
