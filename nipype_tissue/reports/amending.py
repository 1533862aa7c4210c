"""Add later measures to a scan's page, whose other figures can no longer be drawn."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from markupsafe import Markup, escape

from ._citations import methods_text
from ._page import render_part


def amend_report(
    page: str,
    *,
    sections: Mapping[str, str],
    steps: Sequence[Mapping[str, Any]],
    measures: Sequence[Mapping[str, Any]],
    warnings: Sequence[str],
) -> bytes:
    """``page`` is one that this release drew. A section replaces that of its name; ``warnings`` are all."""
    for name, html in sections.items():
        key = name.lower()
        section = f'<section id="{key}">\n{html}\n</section>'
        if f'<section id="{key}">' in page:
            page = _replace(page, f'<section id="{key}">.*?</section>', section)
        else:
            page = _replace(page, '(?=<div class="columns">\n<section id="histogram">)', f"{section}\n\n")
            page = _replace(page, '(?=<a href="#histogram">)', f'<a href="#{key}">{escape(name)}</a>\n')
    page = _replace(
        page, '<section id="verdict".*?</section>', render_part("verdict.html", warnings=warnings).strip()
    )
    for row in measures:
        if (line := render_part("measure_row.html", row=row)) not in page:
            page = _replace(page, r'(?=</tbody>(?:(?!<section).)*<section id="maps">)', f"{line}\n")

    told = [step for step in steps if str(escape(methods_text([step])[0])) not in page]
    text, references = methods_text(told)
    page = _replace(page, "(?=</p>\n<h3>References)", f" {escape(text)}" if told else "")
    listed = re.findall("<li>(.*?)</li>", page.partition('<ul class="references">')[2])
    cited = sorted({*(Markup(item).unescape() for item in listed), *references}, key=str.casefold)
    items = "".join(f"<li>{escape(reference)}</li>\n" for reference in cited)
    page = _replace(page, '<ul class="references">.*?</ul>', f'<ul class="references">\n{items}</ul>')
    return page.encode("utf-8", errors="replace")


def _replace(page: str, pattern: str, new: str) -> str:
    page, count = re.subn(pattern, lambda _: new, page, count=1, flags=re.DOTALL)
    if not count:
        raise ValueError(f"the report's template no longer has {pattern}")
    return page
