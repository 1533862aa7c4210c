"""How a result shows itself in a notebook."""

import base64
from collections.abc import Mapping, Sequence

from ._page import render_part


def render_summary(
    title: str, figures: Mapping[str, float | None], warnings: Sequence[str], jpeg: bytes | None
) -> str:
    picture = base64.b64encode(jpeg).decode() if jpeg else None
    return render_part("notebook.html", title=title, figures=figures, warnings=warnings, picture=picture)
