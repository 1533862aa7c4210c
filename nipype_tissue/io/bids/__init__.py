"""A BIDS study: its scans, its participants and its derivatives."""

from ..._deprecated import earlier_io_names

__getattr__ = earlier_io_names(__name__)
