"""The sentences and tables of a rollout's results."""

import math
from collections import Counter
from typing import Any

import numpy as np

from vaxplan.allocate.results.columns import TextTable
from vaxplan.arrays import Ints
from vaxplan.notices import quoted
from vaxplan.phrases import joined
from vaxplan.rollout import Fit, Rollout, StrategyResult, Study
from vaxplan.rollout.fitting.forecast import TABLE_15
from vaxplan.rollout.rules import TITLES
from vaxplan.rollout.schema import SensitivityClass
from vaxplan.rollout.situations import ALL, MEASURES

LABELS = {
    "peak_exposed": "Peak exposed",
    "peak_infected": "Peak infected",
    "deaths": "Deaths",
    "exposures": "Exposures",
    "doses": "Doses",
    "unused_doses": "Unused doses",
}


def titles(result: Rollout | Study) -> dict[str, str]:
    """Each strategy in words, by its name. No two are alike: a chart would draw those as one."""
    own = {name: _in_words(name) for name in result.case.own_strategies}
    seen = Counter([*TITLES.values(), *own.values()])
    return TITLES | {n: words if seen[words] == 1 else f"{n} (own)" for n, words in own.items()}


def _in_words(name: str) -> str:
    words = name.replace("_", " ").strip() or name
    return words[0].upper() + words[1:] if words.islower() else words


def _is_the_papers(one: SensitivityClass) -> bool:
    return any(
        all(math.isclose(getattr(one, k), getattr(other, k)) for k in ("onset", "cure", "death"))
        for other in TABLE_15.sensitivity
    )


def why_illustrative(result: Rollout | Study | Fit) -> str:
    """Why the figures are only illustrative, or nothing.

    The paper's rates are known by their values, since a case keeps them when it is renamed.
    """
    if isinstance(result, Fit):
        if not any(map(_is_the_papers, result.disease.sensitivity)):
            return ""
        return (
            "The cases are as reported, but the rates at which people fall ill, recover and die "
            "are the illustrative ones of Hou and Bidkhori (2024). A case made from this fit has "
            "them too, with a made-up supply and efficacy."
        )
    reasons = []
    if "illustrative" in result.case.name.casefold():
        reasons.append("The case's name marks its inputs as examples, not measurements.")
    if any(map(_is_the_papers, result.case.settings.sensitivity)):
        reasons.append(
            "It uses the rates of Hou and Bidkhori (2024), whose death rates are far above any "
            "seen for COVID-19."
        )
    opening = "These figures are illustrative: do not plan a rollout from this case."
    return " ".join([opening, *reasons]) if reasons else ""


def called(result: Rollout | Study, *names: str) -> str:
    """Some strategies, as a sentence names them."""
    return joined([f"“{titles(result)[name]}”" for name in names])


def key_in_words(key: str) -> str:
    """A key of a study's grid."""
    return {"doses_share": "doses as a share of people"}.get(key, key.replace("_", " "))


def outcomes(result: Rollout) -> TextTable:
    named = titles(result)
    rows = [[named[s.name], *(f"{s.mean(m):,.0f}" for m in LABELS)] for s in result.strategies]
    return TextTable(["Strategy", *LABELS.values()], rows)


def intervals(result: Rollout) -> TextTable:
    shown, named = list(LABELS)[:4], titles(result)
    rows = [
        [named[s.name], *("{:,.0f} to {:,.0f}".format(*s.interval(m)) for m in shown)]
        for s in result.strategies
    ]
    return TextTable(["Strategy", *(LABELS[measure] for measure in shown)], rows)


def run_verdict(result: Rollout) -> str:
    best, measure = result.best, result.minimise
    least, what = best.mean(measure), LABELS[measure].lower()
    if len(result.strategies) == 1:
        return f"Under {called(result, best.name)}, {what} come to {least:,.0f}."
    close = [s.name for s in result.strategies if s.mean(measure) <= least * 1.001]
    if len(close) == len(result.strategies):
        verdict = f"The strategies hardly differ in {what}, at about {least:,.0f}."
    else:
        verdict = f"{called(result, best.name)} does best on {what}, with {least:,.0f}"
        if "pro_rata" not in close and "pro_rata" in (s.name for s in result.strategies):
            saved = 1 - least / result["pro_rata"].mean(measure)
            verdict += f", which is {saved:.1%} below {called(result, 'pro_rata')}"
        close.remove(best.name)
        verdict += f". Within 0.1% of it: {called(result, *close)}." if close else "."
    safest = min(result.strategies, key=lambda strategy: strategy.mean("deaths"))
    if (deaths := safest.mean("deaths")) < 0.999 * best.mean("deaths") - 0.5:
        verdict += f" The fewest deaths come with {called(result, safest.name)}: {deaths:,.0f}."
    return verdict


def serving_order(strategy: StrategyResult) -> tuple[Ints, Ints]:
    """Groups, earliest first, and when each served one has had 1%, 50% and 99% of its doses."""
    so_far = strategy.doses.cumsum(axis=0)
    marks = np.array([(so_far < share * so_far[-1]).sum(axis=0) for share in (0.01, 0.5, 0.99)]).T
    unserved = so_far[-1] < 0.5
    order = np.lexsort([marks[:, 0], marks[:, 1], unserved])
    return order, marks[order[~unserved[order]]]


def turns(result: Rollout, most: int) -> TextTable:
    """When each group is served under the best strategy."""
    order, marks = serving_order(result.best)
    names, people, given = result.case.groups, result.case.model.people, result.best.doses.sum(0)
    rows = [
        [*names[group], f"{people[group, 0]:,.0f}", f"{given[group]:,.0f}"]
        + (list(map(str, marks[place])) if place < len(marks) else ["–"] * 3)
        for place, group in enumerate(order[:most])
    ]
    unit = result.case.settings.period_name
    header = ["Sensitivity", "Contact", "People", "Doses", f"From {unit}", "Half by", "Until"]
    return TextTable(header, rows, 2)


def rate_rows(result: Study, measure: str, by: str = ALL) -> list[dict[str, Any]]:
    """A study's rates on one measure: by band, and by one key's values if `by` names it."""
    rows = result.to_dict()["rates"]
    return [row for row in rows if row["measure"] == measure and row["by"] == by]


def rates(result: Study, measure: str, by: str = ALL) -> TextTable:
    """The winning rates and loss ratios of `rate_rows`."""
    named, split = titles(result), by != ALL
    cells: dict[tuple[str, str], list[list[str]]] = {}
    for row in rate_rows(result, measure, by):
        words = [row["band"], *[row["value"]] * split, named[row["strategy"]]]
        shares = (f"{row[x]:.2%}" for x in ("winning_rate", "loss_ratio"))
        line = [*words, f"{row['situations']:,}", *shares]
        cells.setdefault((row["band"], row["value"]), []).append(line)
    keys = ["Band", *[key_in_words(by).capitalize()] * split, "Rule"]
    rows = [line for lines in cells.values() for line in lines]
    return TextTable([*keys, "Situations", "Wins", "Loss"], rows, len(keys))


def study_verdict(result: Study) -> str:
    """For each measure, the rules that win most often, and their winning rate."""
    parts = []
    for measure in MEASURES:
        overall = (row for row in rate_rows(result, measure) if row["band"] == ALL)
        wins = {row["strategy"]: row["winning_rate"] for row in overall}
        top = max(wins.values())
        leaders = called(result, *(name for name in wins if wins[name] == top))
        parts.append(f"{leaders} for {LABELS[measure].lower()} ({top:.1%})")
    return f"Most often the best in {result.size:,} situations: {'; '.join(parts)}."


def fit_scope(result: Fit) -> str:
    series = result.series
    return (
        f"{series.reading.file}, read as {series.read_as}: {series.cases.sum():,.0f} cases in "
        f"{len(series.cases)} weeks from {series.first_day}, in the column "
        f"{quoted(series.reading.columns['cases'][0])}."
    )


def fit_verdict(result: Fit) -> str:
    error, classic, cases = result.error, result.classic_error, result.series.cases.sum()
    verdict = (
        f"The multi-feature waves miss by {error:,.0f} cases in all ({error / cases:.1%}), "
        f"and the classic SEIR's by {classic:,.0f} ({classic / cases:.1%})."
    )
    return verdict + " The two fit about equally well." * bool(abs(error - classic) < 0.01 * cases)


def wave_rows(result: Fit) -> TextTable:
    waves = [wave for wave in result.to_dict()["waves"] if wave["model"] == "multi_feature"]
    rows = [[str(wave["wave"]), wave["peak_week"], f"{wave['cases']:,.0f}"] for wave in waves]
    return TextTable(["Wave", "Peak week", "Cases"], rows, 2)


def forecast_rows(result: Fit) -> TextTable:
    rows = [
        [week["week_start"], f"{week['cases']:,.0f}", f"{week['low']:,.0f} to {week['high']:,.0f}"]
        for week in result.to_dict()["forecast"]
    ]
    return TextTable(["Week from", "Forecast", "90% interval"], rows)


def backtest_lost(result: Fit) -> str:
    """The sentence to say before all else if the backtest was lost, and otherwise nothing."""
    if (errors := result.backtest_errors) is None or errors[0] < errors[1]:
        return ""
    how = "worse" if errors[0] > errors[1] else "no better"
    return f"On this series the forecast did {how} than repeating the last week."


def backtest_verdict(result: Fit) -> str:
    if result.backtest_errors is None:
        return "There are too few weeks for a backtest, which needs 24."
    model, last = result.backtest_errors
    return (
        f"{backtest_lost(result) or 'The forecast did better than repeating the last week.'} "
        f"Backtest over {len(result.outlook.origins)} past forecasts: in the fourth week ahead the "
        f"model missed by {model:,.0f} cases on average, and repeating the last week by "
        f"{last:,.0f}. Its 90% interval held the outcome {result.outlook.coverage:.0%} of the time."
    )
