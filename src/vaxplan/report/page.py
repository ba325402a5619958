"""One self-contained HTML page from a template. It needs no network and no script."""

import math
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined

from vaxplan.version import __version__

_MISSING = "–"


def number(value: float | None, digits: int = 0) -> str:
    """1234.5 as `1,234`; a dash for a missing value."""
    if value is None or not math.isfinite(value):
        return _MISSING
    return f"{value:z,.{digits}f}"


def percent(value: float | None, digits: int = 1) -> str:
    """0.125 as `12.5%`; a dash for a missing value."""
    if value is None or not math.isfinite(value):
        return _MISSING
    return f"{value:z,.{digits}%}"


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("vaxplan.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, percent=percent)
    environment.globals["version"] = __version__
    return environment


def render(template: str, /, **values: object) -> str:
    """Fill a file of `templates/`. Every value is escaped, except a chart from `inline_svg`."""
    return _environment().get_template(template).render(values)
