"""What a user means by a cell: nothing, or a number."""

import re

_MISSING = ("", "n/a", "na", "nan", "#n/a", "null", ".", "?")
# Three digits after a comma may be thousands. BIDS writes ages over 88 as 89+.
_NUMBER = re.compile(r"([+-]?(?:\d+(?:\.\d*|,(?!\d{3}\b)\d+)?|\.\d+)(?:e[+-]?\d{1,2})?)\+?", re.IGNORECASE)


def is_missing(cell: str | None) -> bool:
    """As BIDS, R, pandas, SPSS and spreadsheets write it."""
    return cell is None or cell.lower() in _MISSING


def parse_number(cell: str | None) -> float | None:
    """None for anything else.

    >>> [parse_number(cell) for cell in ("24", "24,5", "89+", "1,250", "20-25", "NA")]
    [24.0, 24.5, 89.0, None, None, None]
    """
    match = _NUMBER.fullmatch((cell or "").replace("\u2212", "-"))
    return float(match[1].replace(",", ".")) if match else None
