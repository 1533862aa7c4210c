"""A methods paragraph and its references, from the steps that ran."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any


def methods_text(steps: Sequence[Mapping[str, Any]]) -> tuple[str, list[str]]:
    """Join the steps' sentences, each with its citations, and list what they cite in alphabetical order.

    A step is ``{"text": a sentence, "cite": [keys of bibliography.json]}``. One that repeats is told once.
    """
    bibliography = json.loads(Path(__file__).with_name("bibliography.json").read_text(encoding="utf-8"))
    sentences = []
    references: set[str] = set()
    for step in steps:
        keys = step.get("cite", ())
        if unknown := [key for key in keys if key not in bibliography]:
            raise KeyError(f"No reference {unknown[0]!r}: choose from {', '.join(bibliography)}.")
        cited = "; ".join(bibliography[key]["cite"] for key in keys)
        sentences.append(step["text"].strip().removesuffix(".") + (f" ({cited})." if cited else "."))
        references.update(bibliography[key]["reference"] for key in keys)
    return " ".join(dict.fromkeys(sentences)), sorted(references, key=str.casefold)
