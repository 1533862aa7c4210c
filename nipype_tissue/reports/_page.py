"""The frame that every page shares."""

from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from .. import __version__


def render_page(template: str, *, title: str, **context: Any) -> bytes:
    """Fill a template of ``templates/`` that extends ``page.html``. All but Markup is escaped."""
    text = _environment().get_template(template).render(title=title, version=__version__, **context)
    # A file's name need not be valid Unicode.
    return text.encode("utf-8", errors="replace")


def render_part(template: str, **context: Any) -> str:
    """Fill a template that is one section of a page."""
    return _environment().get_template(template).render(**context)


def compile_templates(*names: str) -> None:
    for name in names:
        _environment().get_template(name)


def _number(value: float | None, decimals: int = 1, scale: float = 1) -> str:
    return "n/a" if value is None else f"{value * scale:.{decimals}f}"


def _setting(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list | tuple):
        return ", ".join(map(_setting, value))
    if isinstance(value, float):
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e7 else f"{value:.4g}"
    return "none" if value is None else str(value)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=_number, setting=_setting)
    return environment
