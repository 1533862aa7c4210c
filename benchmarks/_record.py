"""Every tool's accuracy, kept in scores.json, so that one's can be renewed without running the others."""

import json
from pathlib import Path
from typing import TypeAlias

Scores: TypeAlias = dict[str, list[float]]
"""One tool's figures, by the name of the measure."""

_FILE = Path(__file__).with_name("scores.json")


def read_record() -> dict[str, Scores]:
    """Each tool's scores. NaN is a failure."""
    stored = json.loads(_FILE.read_text(encoding="utf-8"))
    return {
        tool: {name: [float("nan") if x is None else x for x in values] for name, values in scores.items()}
        for tool, scores in stored.items()
    }


def update_record(tool: str, scores: Scores) -> None:
    """Replace these of a tool's scores, and all others of their sections, which are named before a colon."""
    record, sections = read_record(), tuple({f"{name.split(':')[0]}:" for name in scores})
    kept = {name: values for name, values in record.get(tool, {}).items() if not name.startswith(sections)}
    record[tool] = kept | scores
    blocks = [
        f" {json.dumps(name)}: {{\n" + ",\n".join(_line(*item) for item in figures.items()) + "\n }"
        for name, figures in record.items()
    ]
    _FILE.write_text("{\n" + ",\n".join(blocks) + "\n}\n", encoding="utf-8")


def _line(name: str, values: list[float]) -> str:
    return f"  {json.dumps(name)}: {json.dumps([round(float(x), 5) if x == x else None for x in values])}"
