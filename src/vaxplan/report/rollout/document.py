"""The documents of a rollout, a study and a fit."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import tomli_w

from vaxplan.allocate.results.columns import TextTable
from vaxplan.phrases import counted, number, percent, span
from vaxplan.report.document import (
    Answer,
    Block,
    Bullets,
    Document,
    KeyFigures,
    On,
    Section,
    Table,
    Text,
    Warnings,
    chart,
    frames,
    note,
    sentences,
)
from vaxplan.report.rollout import charts, text
from vaxplan.rollout import Fit, Rollout, Study
from vaxplan.rollout.rules import DESCRIPTIONS
from vaxplan.rollout.situations import MEASURES

Result = Rollout | Study | Fit
_CLASSES = 40  # of each kind, in a table
_CASE_HEADING = """\
# A rollout that starts where the reported cases end. A period is a day, and transmission stays as
# it was in the last four weeks. The lists give people by group: each contact class in turn, within
# each sensitivity class.
#
# Before you rely on it:
# - Set doses_per_period and efficacy. They are placeholders: 1% of the people a week, and 0.9.
# - Check the classes. Unless --like gave them, they are the illustrative ones of Hou and Bidkhori
#   (2024), whose death rates are far above any seen for COVID-19. Fit again with --like to change
#   onset, recovery or contacts, since infection_probability was fitted for these.
# - Nobody is vaccinated yet, and every case with symptoms is taken to have been reported.

"""


def rollout_document(result: Result, population: float | None = None) -> Document:
    """All that is shown of a result. Given a population, a fit's folder also has a rollout case."""
    texts = {}
    if isinstance(result, Fit):
        kind, title = "Fit and forecast", f"Cases in {result.series.reading.file}"
        blocks, tables = _fit(result), ["weeks", "waves", "forecast", "backtest"]
        if population is not None:
            texts["case.toml"] = _CASE_HEADING + tomli_w.dumps(result.to_case(population))
    elif isinstance(result, Study):
        kind, title = "Rollout study", result.case.name
        blocks, tables = _study(result), ["rates", "situations"]
    else:
        kind, title = "Vaccine rollout", result.case.name
        blocks, tables = _run(result), ["summary", "schedule", "trajectory"]

    def files() -> dict[str, Any]:
        return frames(result, *tables) | texts

    inputs = (result if isinstance(result, Fit) else result.case).files
    record, warnings = result.to_dict, result.warnings
    return Document("rollout", kind, title, list(blocks), record, warnings, files, inputs=inputs)


def _opening(result: Result, answer: str) -> Iterator[Block]:
    yield Answer(answer)
    yield Text(text.why_illustrative(result), id="illustrative", style="warning")
    yield Warnings()


def _run(result: Rollout) -> Iterator[Block]:
    settings, best = result.case.settings, result.best
    yield from _opening(result, text.run_verdict(result))
    labels = {
        "exposures": f"exposures under {text.called(result, best.name)}",
        "deaths": "deaths",
        "peak_infected": "infected at the peak",
        "doses": f"doses over {counted(settings.periods, settings.period_name)}",
    }
    yield KeyFigures([(number(best.mean(key)), label) for key, label in labels.items()], on=On.HTML)
    yield Section("Who goes first", _who_goes_first(result))
    intervals = [Table(text.intervals(result), "Ranges")] if result.runs > 1 else []
    compared = [
        chart("outcomes", charts.outcomes_chart, result),
        Table(text.outcomes(result), "Outcomes by strategy"),
        Section("The middle 90% of the runs", intervals),
        *map(note, result.notes),
        chart("schedules", charts.other_schedules_chart, result),
    ]
    yield Section("The strategies compared", compared)
    yield Section("The epidemic under each strategy", _curves(result), on=On.HTML)
    yield Section("What was assumed", _assumed(result), id="assumed", folded=True, on=On.HTML)


def _who_goes_first(result: Rollout) -> Iterator[Block]:
    best, groups = text.called(result, result.best.name), result.case.model.groups
    if not len(text.serving_order(result.best)[1]):
        yield Text(f"No doses are given under {best}.")
        return
    yield chart("schedule", charts.schedule_chart, result)
    for front, most in ((On.HTML, _CLASSES), (On.TERMINAL, 12)):
        yield Table(text.turns(result, most), "When each group is served", on=front)
        yield note(
            f"This is under {best}. Time is counted from 0. “From” and “Until” leave out the first "
            "and last 1% of a group's doses.",
            f"The first {most} of {groups:,} groups are shown." if groups > most else "",
            on=front,
        )


def _curves(result: Rollout) -> Iterator[Block]:
    exposed = "People who carry the disease and pass it on, with no symptoms yet, at one time."
    meaning = (
        "R0(t): the people whom one exposed person exposes in one "
        f"{result.case.settings.period_name}. People stay exposed for longer, so cases can grow "
        "while this is under 1."
    )
    curves = {
        "exposed": ("E", "People exposed", exposed),
        "infected": ("I", "People infected", "People with symptoms at one time."),
        "deaths": ("D", "Deaths so far", "Deaths since the start."),
        "reproduction": ("R0", "R0(t)", meaning),
    }
    for name, about in curves.items():
        yield chart(name, charts.curves_chart, result, *about)


def _assumed(result: Rollout) -> Iterator[Block]:
    settings, model = result.case.settings, result.case.model
    chance = span(np.ravel(model.infection_probability), "{:,.4g}".format)
    supply = span(np.ravel(model.supply), "{:,.12g}".format)
    least = span(np.ravel(model.minimum), "{:,.12g}".format)
    unused = "are kept" if settings.carry_over else "are lost"
    again = "Those whom it fails can be dosed again."
    own_risk = " and its own risk" if settings.mixing == "both" else ", but not its own risk"
    facts = [
        f"{number(model.people.sum())} people, of whom {number(model.start.exposed.sum())} are "
        "exposed at the start. A contact with an exposed person infects with probability "
        f"{chance}.",
        f"{supply} doses arrive each {settings.period_name}, and unused ones {unused}."
        + (f" At least {least} must be given." if model.minimum.any() else ""),
        f"A dose fully protects {percent(settings.efficacy)} of those who get it. "
        + (again if settings.repeat_doses else "Nobody is dosed twice."),
        f"Contacts change how much a group infects others{own_risk}. The equations are the "
        f"“{settings.equations}” form of the multi-feature SEIR (Hou and Bidkhori 2024, "
        "doi:10.1371/journal.pone.0298932).",
    ]
    yield Bullets(facts)
    rates = "onset", "recovery", "cure", "death"
    rows = [
        [one.name, percent(one.share), *(number(getattr(one, rate), 4) for rate in rates)]
        for one in settings.sensitivity[:_CLASSES]
    ]
    yield Table(TextTable(["Sensitivity class", "Share", *map(str.capitalize, rates)], rows))
    rows = [[c.name, percent(c.share), number(c.contacts, 1)] for c in settings.contact[:_CLASSES]]
    yield Table(TextTable(["Contact class", "Share", "Contacts"], rows))
    if settings.sensitivity[_CLASSES:] or settings.contact[_CLASSES:]:
        yield note(f"The first {_CLASSES} classes of each kind are shown.")
    yield _glossary(result, [strategy.name for strategy in result.strategies])


def _glossary(result: Rollout | Study, names: Sequence[str]) -> Table:
    rows = [[text.titles(result)[n], DESCRIPTIONS.get(n, "the case's own"), n] for n in names]
    return Table(TextTable(["Strategy", "Who is served", "Name in the files"], rows, 3))


def _study(result: Study) -> Iterator[Block]:
    yield from _opening(result, text.study_verdict(result))
    yield Text(
        "A rule wins where no other here does better, so ties count for each. Its loss is the mean "
        "gap to the best, as a share of its own result, over the situations that it does not win."
    )
    keys = [axis.key for axis in result.axes if not axis.bands and 1 < len(axis.labels) <= 50]
    for measure in MEASURES:
        wins = chart(measure, charts.wins_chart, result, measure)
        blocks: list[Block] = [wins, Table(text.rates(result, measure))]
        for count, key in enumerate(keys):
            table, title = Table(text.rates(result, measure, key)), f"By {text.key_in_words(key)}"
            blocks.append(Section(title, [table], id=f"{measure}-{count}", folded=True, on=On.HTML))
        yield Section(text.LABELS[measure], blocks)
    yield Section("The situations", _situations(result), on=On.HTML)


def _situations(result: Study) -> Iterator[Block]:
    banded = ", then ".join(text.key_in_words(axis.key) for axis in result.axes if axis.bands)
    every = f"Every combination of these values, over {result.case.settings.periods:,} periods."
    yield Text(sentences(every, f"A band is named by {banded}." if banded else ""))
    grid = []
    for axis in result.axes:
        values = list(axis.labels[:30])
        if axis.bands:
            values = [f"{value} ({band})" for value, band in zip(values, axis.bands, strict=False)]
        rest = "; …" if axis.labels[30:] else ""
        grid.append((text.key_in_words(axis.key).capitalize(), "; ".join(values) + rest))
    yield Bullets(grid)
    yield _glossary(result, result.strategies)


def _fit(result: Fit) -> Iterator[Block]:
    outlook, lost = result.outlook, text.backtest_lost(result)
    answer = (
        f"Four weeks on, {'it gives' if lost else 'expect'} about {number(outlook.cases[-1])} "
        f"cases a week (90% interval {number(outlook.low[-1])} to {number(outlook.high[-1])}). The "
        f"last week had {number(result.series.cases[-1])}."
    )
    yield from _opening(result, sentences(lost, answer))
    yield Text(text.fit_scope(result))
    ahead = [
        chart("forecast", charts.forecast_chart, result),
        Table(text.forecast_rows(result)),
        note(
            "The forecast fits an SEIR model to the last 20 weeks. It assumes that the trend fades "
            "and that new cases slow the spread, so it leans low: it cannot foresee a surge, and "
            "it expects steady cases to fall."
        ),
    ]
    yield Section("The next four weeks", ahead)
    backtest = chart("backtest", charts.backtest_chart, result)
    yield Section("How far to trust it", [Text(text.backtest_verdict(result)), backtest])
    caution = "A close fit describes the past; the forecast does not use it."
    waves = [
        Text(sentences(text.fit_verdict(result), caution)),
        chart("fit", charts.waves_chart, result),
        Table(text.wave_rows(result)),
    ]
    yield Section("The waves so far", waves)
