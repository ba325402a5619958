"""The analyses' tables on the terminal. A figure has one heading and one format in them all."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from vaxplan.cli.common import print_table, say
from vaxplan.phrases import estimate, marked
from vaxplan.report.summary import percent

_ROWS = 25
_WHOLE = "{:,.0f}".format
_FINE = "{:.4f}".format

_FIGURES: dict[str, tuple[str, Callable[[Any], str]]] = {
    "population": ("People", _WHOLE),
    "level": ("Level", str),
    "status": ("Status", str),
    "doses": ("Doses", _WHOLE),
    "need": ("Need", _WHOLE),
    "coverage": ("Coverage", percent),
    "reliability": ("Reliability", percent),
    "excess": ("Excess", _FINE),
    "rt": ("Rt", "{:.2f}".format),
    "target_met": ("Target", lambda met: "met" if met else "missed"),
    "targets_met": ("Targets met", _WHOLE),
    "infections": ("Infections", estimate),
    "deaths": ("Deaths", estimate),
    "doses_needed": ("Doses needed", _WHOLE),
    "coverage_needed": ("Share of people", percent),
    "gain_share": ("Share of gain", "{:.0%}".format),
    "low": ("Low", "{:.3g}".format),
    "high": ("High", "{:.3g}".format),
    "need_low": ("Need if low", _WHOLE),
    "need_high": ("Need if high", _WHOLE),
    "excess_low": ("Excess if low", _FINE),
    "excess_high": ("Excess if high", _FINE),
    "invited_moved": ("Doses to others", "{:.0%}".format),
    "before": ("Without the plan", percent),
    "after": ("With it", percent),
}


def print_frame(
    frame: pd.DataFrame,
    columns: Sequence[str],
    labels: Mapping[str, str],
    *,
    title: str = "",
    most_by: str | None = None,
) -> None:
    """`labels` are the headings of the leading columns of text. An empty column is left out.

    With `most_by`, a long table shows only the rows that are largest in that column.
    """
    shown = frame.nlargest(_ROWS - 5, most_by) if most_by and len(frame) > _ROWS else frame
    kept = [column for column in columns if column in labels or frame[column].notna().any()]
    forms = [(labels[column], _label) if column in labels else _FIGURES[column] for column in kept]
    cells = (
        marked(
            ("-" if pd.isna(cell) else form(cell) for cell in shown[column]),
            shown.get(f"{column}_estimated", ()),
        )
        for column, (_, form) in zip(kept, forms, strict=True)
    )
    rows = map(list, zip(*cells, strict=True))
    say(f"\n{title}" if title else "")
    print_table([heading for heading, _ in forms], rows, left=len(labels))
    if len(shown) < len(frame):
        say(f"and {len(frame) - len(shown):,} more; --json gives them all.")


def _label(value: object) -> str:
    return f"{value:,.12g}" if isinstance(value, int | float) else str(value)


def print_notes(notes: Sequence[str]) -> None:
    for n, note in enumerate(notes):
        say(f"{'' if n else chr(10)}Note: {note}")
