"""A hindcast's document: whether the model beat the last week carried forward, and by how much."""

from dataclasses import replace
from functools import partial

import pandas as pd

from vaxplan.allocate.results.columns import Sheet, of_frame
from vaxplan.analyse.hindcast import SOON, Hindcast
from vaxplan.phrases import legible
from vaxplan.report.case import assumptions
from vaxplan.report.document import (
    Answer,
    Document,
    On,
    Section,
    Table,
    Text,
    Warnings,
    chart,
    frames,
    note,
)
from vaxplan.report.estimate.charts import past_forecasts
from vaxplan.report.estimate.document import doses_so_far


def hindcast_document(made: Hindcast) -> Document:
    """All that is shown of a hindcast."""
    case, soon = made.case, min(SOON, made.weeks)
    fans = [chart(name, past_forecasts, made, name, soon) for name in made.real]
    how_to_read = note(
        "The score is the weighted interval score of log(1 + count): 0.2 is roughly an error of a "
        "fifth, and lower is better. The baseline carries the last week forward, with the spread "
        "of past weekly changes. A range that holds far less often than it says is too narrow.",
        made.notes[0],
    )
    by_week = Table(_scores(made.scores), "Scores by week ahead", style="long")
    blocks = [
        Answer(made.headline),
        Text(legible(case.name), on=On.TERMINAL),
        Warnings(),
        Section("Scores", [Table(_scores(made.summary), "Scores"), how_to_read], id="scores"),
        Section("Forecasts against what came", fans, id="forecasts"),
        doses_so_far(made.forecasts[-1].estimate or {}),
        Section("By week ahead", [by_week], id="by-week", on=On.HTML),
        Section("Assumptions", assumptions(case, made.notes), on=On.HTML),
    ]
    kind = f"Forecasts made from {made.forecasts[0].last_day} to {made.forecasts[-1].last_day}"
    files = partial(frames, made, "forecast", "scores")
    document = Document("hindcast", kind, case.name, blocks, made.to_dict, made.warnings, files)
    return replace(document, case=case, exact_case=True)


def _scores(rows: pd.DataFrame) -> Sheet:
    figures = "forecasts", "score", "baseline_score", "held_50", "held_90", "held_95"
    return of_frame(rows, "series", "of", "horizon", *figures)
