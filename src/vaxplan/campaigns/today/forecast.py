"""The counts to come: the campaign's own model, run on from an estimate."""

import datetime
from dataclasses import replace

import numpy as np

from vaxplan.arrays import Floats
from vaxplan.campaigns.setting import CampaignSetting
from vaxplan.campaigns.today.outlook import WILDER, Outlook
from vaxplan.campaigns.today.start import build_epidemic
from vaxplan.case.case import Case
from vaxplan.case.history import read_history
from vaxplan.estimation.today import Today
from vaxplan.model.delays import WEEKS_BACK, after_delay, delayed
from vaxplan.parallel.workers import Workers

QUANTILES = np.array([0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975])
_DOSES_BACK = 260  # weeks; older doses wane as if they were given then


def forecast(
    case: Case, today: Today, weeks: int, workers: Workers, *, later_doses: bool = False
) -> dict[str, Floats]:
    """By series, the `QUANTILES` of its counts by (week after the last day of data, place).

    The places are the communities, if the series has them, and last the whole. Doses given after
    the estimate's day count only with `later_doses`.
    """
    fit, inputs, counts = today.fit, case.require_origin().campaign, today.fit.counts
    assert inputs is not None
    start = counts.as_of + datetime.timedelta(1)
    settings = inputs.settings.model_copy(
        update={"start": start, "weeks": weeks, "follow_weeks": 0}
    )
    setting = CampaignSetting(case, replace(inputs, settings=settings), "infections")
    back, known = min(counts.weeks + 52, _DOSES_BACK), weeks * later_doses
    given = read_history(inputs.starting(start + datetime.timedelta(7 * known)))
    cover = given.cover(back + known, back + weeks)
    before, cover = cover[:, :, : back + 1].copy(), cover[:, :, back:]
    cover[:, :, 0] = 0  # they are in `before`
    epidemic = build_epidemic(setting, Outlook.estimated(setting, today, 0), before, workers)
    needed = {fit.outcome_of(name): None for name in counts.series}
    epidemic = replace(epidemic, counts={name: epidemic.counts[name] for name in needed}, dated={})
    weekly, found = epidemic.weekly(cover, workers), {}
    whole_weeks, days = divmod((counts.as_of - counts.last_day).days, 7)
    for at, (name, series) in enumerate(counts.series.items()):
        outcome = fit.outcome_of(name)
        by_infection = np.concatenate([today.states.recent[outcome], weekly[outcome]])
        expected = after_delay(delayed(series.delay, days), by_infection, WEEKS_BACK - whole_weeks)
        random = np.random.default_rng([case.settings["sampling"]["seed"], 6, at])
        found[name] = _observed(today, name, expected[:weeks] * today.states.seen[name], random)
    return found


def _observed(today: Today, name: str, expected: Floats, random: np.random.Generator) -> Floats:
    """The quantiles of a series' counts, from their means by (week, draw, community)."""
    trend, (weeks, draws, _) = today.fit.trend, expected.shape
    ahead = np.arange(1, weeks + 1)[:, None, None]

    def noisy(noise: float, moves: float, shape: tuple[int, ...]) -> Floats:
        # The fit let some counts lie far out, so the counts to come may too.
        size, chance = random.standard_normal((2, *shape))
        sd = np.sqrt((noise * np.exp(WILDER * size)) ** 2 + moves**2 * ahead)
        return np.asarray(np.exp(sd * chance - noise**2 / 2))

    moves = float(trend.scale_path(name, trend.of_whole).sd)
    expected = expected.clip(0) * noisy(trend.of_whole["noise", name], moves, (weeks, draws, 1))
    means = [expected.sum(axis=2, keepdims=True)]
    if name in trend.local:
        moves = float(trend.local_scale_path(name, trend.of_places).sd)
        means.insert(0, expected * noisy(trend.of_places["noise", name], moves, expected.shape))
    counts = random.poisson(np.concatenate(means, axis=2))
    return np.asarray(np.quantile(counts, QUANTILES, axis=1, method="inverted_cdf").astype(float))
