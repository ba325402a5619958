"""A sweep's `report.html`, and its charts as files."""

from collections.abc import Iterable
from pathlib import Path

from vaxplan.allocate.results.columns import SheetColumn, as_text, of_frame
from vaxplan.analyse.sweep.sweeping import Sweep
from vaxplan.model.outcomes.table import OUTCOMES
from vaxplan.report.drawing import Figure, save
from vaxplan.report.omissions import optional
from vaxplan.report.page import render
from vaxplan.report.sweep.charts import spelt, sweep_figures
from vaxplan.report.sweep.communities import community_figures
from vaxplan.tables.output.writing import write_file

_POINTS = 400  # rows on the page
_MESSAGES = 6


def _figures(sweep: Sweep, faults: list[str]) -> dict[str, Figure]:
    with optional("The charts are", faults):
        return sweep_figures(sweep.points, sweep.keys) | community_figures(sweep)
    return {}


def sweep_html(sweep: Sweep, faults: list[str] | None = None) -> str:
    """The page. A sentence is added to `faults` for any chart that is left out."""
    faults = [] if faults is None else faults
    drawn = _figures(sweep, faults)
    unbuilt = list(faults)
    points = sweep.points.head(_POINTS)
    keys = [SheetColumn(key, "text", list(map(spelt, points[key].tolist()))) for key in sweep.keys]
    risks = "rt", "excess", "reliability", "targets_met"
    figures = of_frame(points, "status", "doses", "order", "need", *risks, *OUTCOMES)
    failed = sweep.points[sweep.points["doses"].isna()]
    return render(
        "sweep.html",
        title=sweep.name,
        keys=sweep.keys,
        count=len(sweep.points),
        unsolved=len(failed),
        faults=_some(failed["message"]),
        charts=[(figure.svg(faults), figure.caption) for figure in drawn.values()],
        points=as_text([*keys, *figures]),
        notes=sweep.notes,
        warnings=[*_some(sweep.warnings), *unbuilt],
    )


def _some(messages: Iterable[str]) -> list[str]:
    lines = list(dict.fromkeys(messages))
    rest = [f"sweep.json has {len(lines) - _MESSAGES:,} more."] if len(lines) > _MESSAGES else []
    return [*lines[:_MESSAGES], *rest]


def write_sweep_report(sweep: Sweep, folder: Path, faults: list[str]) -> None:
    """Add `report.html`, and its charts as SVG and PNG. One that fails adds to `faults`."""
    write_file(folder / "report.html", sweep_html(sweep, faults))
    for name, figure in _figures(sweep, faults).items():
        for ending in ("svg", "png"):
            save(figure.chart, folder / "charts" / f"{name}.{ending}", faults)
