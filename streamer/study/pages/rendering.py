"""Filling a page's template."""

from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from streamer.study.output import PAGE_MARK
from streamer.study.pages import names
from streamer.study.pages.drawing import STAGE_COLOURS


def render(template: str, **values: object) -> bytes:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": _number, "percent": _percent, "p_value": _p_value}
    environment.globals |= {"names": names, "colours": STAGE_COLOURS, "generator": PAGE_MARK}
    return environment.get_template(template).render(values).encode(errors="replace")


def _number(value: float | None, decimals: int | None = None, sign: str = "") -> str:
    """Three digits unless told otherwise, and a dash for what could not be computed."""
    if value is None:
        return "–"
    if decimals is None:
        whole = isinstance(value, int) or not value
        decimals = 0 if whole else sum(abs(value) < limit for limit in (100, 10, 1, 0.1))
    return f"{value:{sign}z,.{decimals}f}".replace("-", "−")


def _percent(share: float | None, decimals: int = 1) -> str:
    return _number(None if share is None else 100 * share, decimals)


def _p_value(p: float | None) -> str:
    return "<0.001" if p is not None and p < 0.001 else _number(p, 3)
