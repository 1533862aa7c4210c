"""Markdown tables."""

from collections.abc import Iterable, Mapping, Sequence


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A table of cells that are already formatted."""
    first, *others = (f"| {' | '.join(map(str, line))} |\n" for line in (header, *rows))
    return "".join([first, "|---" * len(header), "|\n", *others])


def slashed(values: Iterable[float], style: str = ".3f") -> str:
    """Several figures in one cell. A tool that gave NaN has failed."""
    cell = " / ".join(format(value, style) for value in values)
    return "failed" if "nan" in cell else cell


def cell(scores: Mapping[str, Sequence[float]], name: str, style: str = ".3f") -> str:
    """A tool's figures for one measure; empty if it has none."""
    return slashed(scores.get(name, ()), style)
